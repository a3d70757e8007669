"""How often the nightly run confirms the episodes that chance gives, and those at real tops.

Run as `python -m benchmarks.verdicts [FILE...] [--tops FILE] [--quick]` on files of daily prices. Chance is
each symbol's own returns with random signs, put through the real monitor. Without a file it is simulated walks
whose volatility clusters. `--tops` reports on the greatest top of each symbol of that file.
"""

import argparse
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pandas as pd

from benchmarks.scoreboard import events
from bubblewatch.batch.nightly.verdicts.episodes import judge_episodes
from bubblewatch.batch.nightly.verdicts.evidence import GRADES
from bubblewatch.batch.nightly.verdicts.judging import Bench
from bubblewatch.batch.reading import read_ticks
from bubblewatch.batch.replay.running import replay_ticks, series_of
from bubblewatch.batch.replay.series import ReviewedSeries
from bubblewatch.engine import Settings
from bubblewatch.engine.kinds import EPISODE_KINDS
from bubblewatch.engine.numerics.periods import DAY
from bubblewatch.schemas.nightly import EpisodeVerdict
from bubblewatch.schemas.sections.nightly import NightlySettings

SETTINGS = Settings(detect_splits=False)


def watched(ticks: pd.DataFrame) -> list[ReviewedSeries]:
    return series_of(replay_ticks(ticks, SETTINGS, rows_as_bars=True))


def with_random_signs(ticks: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    ticks = ticks[ticks["price"] > 0]
    steps = np.log(ticks["price"]).groupby(ticks["symbol"]).diff().fillna(0) * rng.choice([-1, 1], len(ticks))
    return ticks.assign(price=100 * np.exp(steps.groupby(ticks["symbol"]).cumsum()))


def simulated(symbols: int, rng: np.random.Generator, bars: int = 2500) -> pd.DataFrame:
    """Daily volatilities from 1% to 4%, each of which wanders by a factor of two or so."""
    wander = pd.DataFrame(rng.normal(0, 5, (bars, symbols))).ewm(span=100, adjust=False).mean().clip(-1, 1)
    steps = rng.normal(size=(bars, symbols)) * np.exp(wander) * np.geomspace(0.01, 0.04, symbols)
    prices = (100 * np.exp(steps.cumsum())).add_prefix("S").set_axis(DAY * np.arange(bars))
    return prices.rename_axis(index="ts", columns="symbol").stack().rename("price").reset_index()


def judged(series: Iterable[ReviewedSeries], draws: int) -> list[EpisodeVerdict]:
    unseen = nullcontext(lambda done, total: None)
    bench = Bench(NightlySettings(draws=draws), map, lambda title: unseen, datetime.now(UTC))
    return judge_episodes(list(series), bench).verdicts


def sampled(
    series: list[ReviewedSeries], kind: str, most: int, rng: np.random.Generator
) -> Iterator[ReviewedSeries]:
    found = [(each, episode) for each in series for episode in each.episodes if episode.kind == kind]
    for place in rng.permutation(len(found))[:most]:
        yield replace(found[place][0], episodes=(found[place][1],))


def at_top(series: ReviewedSeries, top: int, draws: int) -> EpisodeVerdict | None:
    """Of the upward episodes open at the top, the one that moved furthest, as the report shows it."""
    moment = series.times[top]
    episodes = [e for e in series.episodes if e.direction == "up" and e.opened_at <= moment < e.ended_at]
    verdicts = judged([replace(series, episodes=tuple(episodes))], draws)
    return max(verdicts, key=lambda each: (each.change or 0, each.kind == "runup"), default=None)


def print_row(title: str, verdicts: list[EpisodeVerdict | None]) -> None:
    if verdicts:
        grades = Counter(each and each.evidence for each in verdicts)
        confirmed = sum(each is not None and each.verdict == "confirmed" for each in verdicts)
        shares = ", ".join(f"{grade} {grades[grade] / len(verdicts):.1%}" for grade in GRADES)
        print(
            f"{title}: {confirmed} of {len(verdicts)} confirmed, {confirmed / len(verdicts):.1%} ({shares})"
        )


def print_tops(
    title: str, series: list[ReviewedSeries], most: int, draws: int, rng: np.random.Generator
) -> None:
    tops = [(each, top) for each in series for top in events.manias(each.prices).tolist()]
    print_row(title, [at_top(*tops[place], draws) for place in rng.permutation(len(tops))[:most]])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*")
    parser.add_argument("--tops", metavar="FILE")
    parser.add_argument("--episodes", type=int, default=400, help="how many of each kind to judge, at most")
    parser.add_argument("--quick", action="store_true", help="a tiny version, to see that it runs")
    options, rng, started = parser.parse_args(), np.random.default_rng(0), time.process_time()
    most, draws = (3, 99) if options.quick else (options.episodes, NightlySettings().draws)
    real, chance = [], []
    for ticks in (read_ticks(file).frame for file in options.files):
        real += watched(ticks)
        chance += watched(with_random_signs(ticks, rng))
    if not options.files and not options.tops:
        chance = watched(simulated(4 if options.quick else 600, rng))
    for kind in EPISODE_KINDS:
        print_row(f"Chance, {kind}", [*judged(sampled(chance, kind, most, rng), draws)])
    print_tops("Chance, tops of manias", chance, most, draws, rng)
    print_tops("Real, tops of manias", real, most, draws, rng)
    if options.tops:
        series = watched(read_ticks(options.tops).frame)
        tops = [(each, top) for each in series for top in events.greatest_top(each.prices).tolist()]
        print_row(f"Greatest tops of {options.tops}", [at_top(each, top, draws) for each, top in tops])
    print(f"{time.process_time() - started:.0f} s of processor time")


if __name__ == "__main__":
    main()
