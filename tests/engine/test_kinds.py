"""The table of alert kinds."""

import subprocess
import sys
from typing import get_args

import pytest

from bubblewatch.engine.kinds import EPISODE_KINDS, KINDS, episode_kind_of, find_kind, kind_of, title_of
from bubblewatch.schemas.nightly import EpisodeKind


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_family_phase_and_direction_name_one_kind(kind):
    assert find_kind(kind.family, kind.phase, kind.direction) is kind


@pytest.mark.parametrize(("name", "direction"), EPISODE_KINDS.items())
def test_every_episode_can_escalate_and_end(name, direction):
    for phase in ("opened", "escalated", "ended"):
        later = find_kind(KINDS[name].family, phase, direction)
        assert episode_kind_of(later.name, direction) == name
        assert title_of(later.name, direction).startswith(KINDS[name].title)


def test_the_apis_kinds_of_episode_follow_the_table():
    assert set(get_args(EpisodeKind)) == EPISODE_KINDS.keys()


def test_a_newer_kind_is_an_event_that_no_replay_expects():
    kind = kind_of("short_squeeze")
    assert (kind.phase, kind.replayable, episode_kind_of(kind.name, "up")) == ("event", False, None)


def test_a_new_row_recompiles_no_kernel():
    code = (
        "import sys, bubblewatch.engine.state.track, bubblewatch.engine.ticks.ingestion\n"
        "print('bubblewatch.engine.kinds' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
