import pytest

from tests.servers import Valkey
from tests.streaming.market import SETTINGS, Feed, Result
from tests.streaming.rig import Rig


@pytest.fixture(scope="session")
def undisturbed(kafka, tmp_path_factory):
    """What one worker makes of the market when nothing goes wrong."""
    folder = tmp_path_factory.mktemp("undisturbed")
    with Valkey(folder) as valkey, Rig(kafka.address, valkey.url, folder, **SETTINGS) as rig:
        rig.start_worker().ready()
        Feed(rig).send()
        return Result.of(rig)


@pytest.fixture
def rig(kafka, valkey, tmp_path):
    with Rig(kafka.address, valkey.url, tmp_path, **SETTINGS) as deployment:
        yield deployment
