import pytest

from tests.batch.nightly.markets import Tape, bubble


@pytest.fixture
def tape():
    """400 bars of a symbol whose bubble opens an episode, escalates it and bursts."""
    tape = Tape().configure().trade("A", bubble())
    assert len(tape.topics["alerts"]) >= 3
    return tape
