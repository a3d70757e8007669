import pytest

from tests.servers import Valkey
from tests.streaming.desk.market import MOVING, Market, full_market, moving_market, open_desk


@pytest.fixture(scope="module")
def still(tmp_path_factory):
    """A market with something of everything and a desk on it, for tests that change neither."""
    with Valkey(tmp_path_factory.mktemp("desk")) as valkey:
        market = Market(valkey)
        market.send(full_market())
        market.send({"FIRST": [12.5]}, close_bar=False)
        market.judge()
        with open_desk(valkey.url) as desk:
            yield market, desk.ready()


@pytest.fixture(scope="module")
def moving(tmp_path_factory):
    """Like `still`, with run-ups and sell-offs at two bar widths."""
    with Valkey(tmp_path_factory.mktemp("desk")) as valkey:
        market = Market(valkey, **MOVING)
        market.send(moving_market())
        with open_desk(valkey.url) as desk:
            yield market, desk.ready()


@pytest.fixture
def market(valkey):
    return Market(valkey)


@pytest.fixture
def desk(valkey, market):
    with open_desk(valkey.url) as desk:
        yield desk.ready()
