"""No name, parameter, flag, setting, JSON key or rule of a release disappears."""

import tomllib
from pathlib import Path

import pytest

from tests.release import surface
from tests.release.fixtures import RELEASES, pinned

ROOT = Path(__file__).parents[2]


def released(part):
    return set().union(*(pinned(release, part) for release in RELEASES))


@pytest.mark.parametrize("part", ["exports", "flags", "settings", "records"])
def test_what_was_released_is_still_there(part):
    assert sorted(released(part) - set(getattr(surface, part)())) == []


def test_every_released_rule_is_still_there():
    assert sorted(released("rules") - set(surface.rules(ROOT))) == []


def test_every_key_in_the_json_of_an_analysis_is_still_there(tmp_path):
    assert sorted(released("analyses") - set(surface.analyses(tmp_path))) == []


def test_the_package_has_a_version_of_its_own_which_the_deployment_names():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert version.rpartition(".")[0] not in RELEASES
    assert f"newTag: {version}" in (ROOT / "deploy" / "kubernetes" / "kustomization.yaml").read_text()
    assert f"## To {version.rpartition('.')[0]}" in (ROOT / "docs" / "upgrading.md").read_text()
