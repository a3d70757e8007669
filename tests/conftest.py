import json
import os
import re
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

from bubblewatch.cli.main import main
from tests.requirements import data_folder

pytest_plugins = ["tests.servers.fixtures"]

# Simulated boundaries are shared by the tests and their subprocesses, and kept apart from the user's own.
os.environ["BUBBLEWATCH_CACHE_DIR"] = str(Path(__file__).parents[1] / ".pytest_cache" / "bubblewatch")
for name in [name for name in os.environ if re.fullmatch("BUBBLEWATCH_(?!TEST_|CACHE_DIR).*", name)]:
    del os.environ[name]  # a developer's own settings must not point a test at real servers

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """The files that take minutes go first, so that none is left to run alone at the end."""
    slow = ("tests/test_", "tests/release", "tests/streaming", "tests/cli")
    items.sort(key=lambda item: [*map(item.nodeid.startswith, slow), True].index(True))


@pytest.fixture(scope="session")
def data():
    """The folder of real public data."""
    return data_folder()


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out, parse_constant=lambda name: pytest.fail(f"{name} in the JSON"))


@pytest.fixture
def cli(capsys):
    """Run `bubblewatch ARGUMENTS...` in this process."""

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code or 0, *capsys.readouterr())

    return run
