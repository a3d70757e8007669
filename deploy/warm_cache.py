"""Run as the image is built, so that a worker starts without compiling kernels or simulating boundaries."""

import subprocess
import sys

import numpy as np
import pandas as pd

from bubblewatch.batch import assess_risk
from bubblewatch.cli.configuration import cached_boundaries
from bubblewatch.engine.settings import Settings
from bubblewatch.schemas.stored_settings import store_settings
from bubblewatch.streaming.worker.warm_up import warm_up

# A random walk that turns explosive, so that the kernels behind an alert are reached too.
steps = np.random.default_rng(0).normal(0, 0.01, 300) + np.r_[np.zeros(250), 0.005 * 1.05 ** np.arange(50)]
minutes = np.datetime64("2024-01-01T00:00:00") + 60 * np.arange(len(steps))
rows = "".join(f"{minute},{price}\n" for minute, price in zip(minutes, np.exp(steps.cumsum()), strict=True))
replay = [sys.executable, "-m", "bubblewatch.cli", "replay", "-", "--bar", "1m"]
subprocess.run(replay, input=f"time,price\n{rows}", text=True, check=True)

# The desk values books.
assess_risk(
    pd.DataFrame({"A": np.exp(steps.cumsum())}, pd.date_range("2024-01-01", periods=len(steps))), {"A": 1}
)

# A worker also has kernels of its own, which restore a partition.
settings = Settings()
warm_up(store_settings(settings.to_dict(), cached_boundaries(settings)))
