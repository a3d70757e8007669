"""The live monitor over a table of ticks, with no servers."""

from bubblewatch.batch.replay.frames import MonitorRun, run_monitor
from bubblewatch.batch.replay.group_file import read_groups
from bubblewatch.batch.replay.running import Replay, replay_ticks

__all__ = ["MonitorRun", "Replay", "read_groups", "replay_ticks", "run_monitor"]
