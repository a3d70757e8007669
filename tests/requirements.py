"""What a test may need from the machine. Without it the test skips, or fails under .ci/run."""

import os
import shutil
from pathlib import Path

import pytest


def missing(reason):
    if os.environ.get("BUBBLEWATCH_TEST_REQUIRE_ALL"):
        pytest.fail(reason)
    pytest.skip(reason)


def program(*names):
    """The path of the first of these programs on PATH."""
    return next(filter(None, map(shutil.which, names)), None) or missing(f"{names[0]} is not installed")


def data_folder():
    folder = os.environ.get("BUBBLEWATCH_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        missing("BUBBLEWATCH_TEST_DATA does not name the folder of real data")
    return Path(folder).resolve()
