"""What 5,000 symbols in 50 groups add to a replay, and how soon the live keeper counts a bar.

The replay's share is by processor time, in one run. For the keeper, the worker's own code fills a real Valkey
on four partitions, and a running keeper is timed from the checkpoint that completes a bar to its commit. Workers
do nothing for groups, so there is nothing of theirs to time.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.books import PARTITIONS, close_bars
from bubblewatch.batch import replay_ticks
from bubblewatch.batch.replay.groups import replay_groups
from bubblewatch.cli.configuration import cached_boundaries
from bubblewatch.engine import Settings
from bubblewatch.schemas.sections.groups import GroupSettings
from bubblewatch.schemas.sections.redis import RedisSettings
from bubblewatch.schemas.settings import ServiceSettings
from bubblewatch.streaming.groups.keeper import GroupKeeper
from tests.engine.groups.markets import as_ticks, market
from tests.servers import Valkey, wait_until
from tests.streaming.rig import Bench

Definitions = dict[str, tuple[str, ...]]


def share_of_a_replay(prices: pd.DataFrame, groups: Definitions) -> None:
    ticks, settings = as_ticks(prices), Settings()
    options = {"rows_as_bars": True, "boundaries": cached_boundaries(settings), "groups": groups}
    replay_ticks(as_ticks(prices.iloc[:, :20]), **options)  # loads the kernels
    start = time.process_time()
    replay = replay_ticks(ticks, **options)
    middle = time.process_time()
    replay_groups(replay._bars, replay.alerts, settings, "1d", groups, ())
    own = time.process_time() - middle
    rest = middle - start - own
    print(
        f"A replay of {len(ticks):,} bars: {rest:.2f} s, and its groups {own:.2f} s more ({own / rest:.1%})."
    )


def delay_of_the_keeper(valkey: Valkey, prices: pd.DataFrame, groups: Definitions, rounds: int) -> None:
    benches = [Bench(valkey.client(), number, bars=["1d"]) for number in range(PARTITIONS)]
    close_bars(benches, prices[:-rounds])
    keeper = GroupKeeper(
        ServiceSettings(redis=RedisSettings(url=valkey.url), groups=GroupSettings(members=groups))
    )

    def counted() -> int:
        return min((len(it.points) for it in keeper.groups.series.values()), default=0)

    delays = []
    with keeper.running():
        wait_until(lambda: counted() == len(prices) - rounds, 300)
        for end in range(len(prices) - rounds + 1, len(prices) + 1):
            close_bars(benches, prices[end - 1 : end])
            start = time.perf_counter()
            while counted() < end and keeper.problem is None:
                time.sleep(0.005)
            delays.append(time.perf_counter() - start)
    assert keeper.problem is None and any(not it.from_history for it in keeper.alerts)
    print(
        f"From the completing checkpoint to the alerts: {np.median(delays):.2f} s, at worst {max(delays):.2f} s."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="200 symbols")
    symbols, days, rounds = (200, 300, 10) if parser.parse_args().quick else (5000, 500, 10)
    prices = market(symbols, days, crash=(days - rounds, days))
    groups = {f"G{number}": tuple(prices.columns[number::50]) for number in range(50)}
    print(f"{symbols:,} symbols in {len(groups)} groups, and all.")
    share_of_a_replay(prices, groups)
    with tempfile.TemporaryDirectory() as folder, Valkey(Path(folder)) as valkey:
        delay_of_the_keeper(valkey, prices[-40:], groups, rounds)


if __name__ == "__main__":
    main()
