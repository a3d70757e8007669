"""The live monitor over a table of ticks, with no servers."""

from bubblewatch.batch.replay.running import Replay, replay_ticks

__all__ = ["Replay", "replay_ticks"]
