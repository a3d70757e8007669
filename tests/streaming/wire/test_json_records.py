"""Records spelled from columns, and the strings end to end that hold them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bubblewatch.engine.numerics.texts import Texts
from bubblewatch.streaming.wire.json_records import Choice, Only, json_records
from tests.streaming.wire.columns import check_against_msgspec


def test_the_bytes_are_those_of_msgspec():
    rng = np.random.default_rng(5)
    for _ in range(200):
        check_against_msgspec(rng)


@pytest.mark.parametrize(
    "part",
    [
        Choice(["a", "b"], np.array([0, 2])),
        Choice(["a", "b"], np.array([0, -1])),
        Choice(["a", "b"], np.array([0])),
        Only(np.array([True]), [b"1"]),
        np.zeros(3),
        b"1\n",
    ],
)
def test_what_would_lead_the_kernel_astray_is_refused(part):
    with pytest.raises(ValueError):
        json_records([part, b" "], 2)


@given(st.lists(st.binary(max_size=4), max_size=6), st.integers(-8, 8), st.none() | st.integers(-8, 8))
def test_texts_are_like_a_list(strings, first, end):
    part, expected = Texts.of(strings)[first:end], strings[first:end]
    assert list(part) == [part[n] for n in range(len(part))] == expected
    assert list(part[1:]) == list(part[np.arange(1, len(part))]) == expected[1:]
    with pytest.raises(IndexError):
        part[len(part)]
