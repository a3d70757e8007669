"""The live monitor over a table of ticks, with no servers."""

from bubblewatch.batch.replay.frames import MonitorRun, run_monitor
from bubblewatch.batch.replay.running import Replay, replay_ticks

__all__ = ["MonitorRun", "Replay", "replay_ticks", "run_monitor"]
