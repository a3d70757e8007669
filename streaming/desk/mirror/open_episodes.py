"""The open episodes of many tracks as columns, to filter and sort the tracks by."""

import numpy as np

from bubblewatch.engine.numerics.rows import Flags, Rows

# The direction is 0, and the figures are NaN, where no episode is open.
RUNNING = np.dtype([("direction", "i1"), ("critical", "?"), ("opened_at", "f8"), ("run_up", "f8")])


def running(episodes: Rows, levels: Flags) -> Rows:
    """From the engine's rows. One that has not been announced is not open yet."""
    found = np.zeros(len(episodes), RUNNING)
    is_open = (episodes["direction"] != 0) & (episodes["announced"] != 0)
    run_up = np.where(levels, episodes["gained"], np.expm1(np.minimum(episodes["gained"], 700.0)))
    found["direction"] = is_open * episodes["direction"]
    found["critical"] = is_open & (episodes["critical"] != 0)
    found["opened_at"] = np.where(is_open, episodes["opened_at"], np.nan)
    found["run_up"] = np.where(is_open, run_up, np.nan)
    return found
