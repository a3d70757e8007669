import pytest

from bubblewatch.streaming.groups import keeper
from tests.streaming.groups.service import GroupService


@pytest.fixture
def service(valkey, monkeypatch):
    monkeypatch.setattr(keeper, "FORMING_SECONDS", 0.0)
    return GroupService(valkey)
