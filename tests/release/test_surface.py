"""No name, parameter, flag, setting, JSON key or rule of a release disappears."""

from pathlib import Path

import pytest

from tests.release import surface
from tests.release.fixtures import pinned

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("part", ["exports", "flags", "settings", "records"])
def test_what_was_released_is_still_there(part):
    assert sorted(pinned(part) - set(getattr(surface, part)())) == []


def test_every_released_rule_is_still_there():
    assert sorted(pinned("rules") - set(surface.rules(ROOT))) == []


def test_every_key_in_the_json_of_an_analysis_is_still_there(tmp_path):
    assert sorted(pinned("analyses") - set(surface.analyses(tmp_path))) == []
