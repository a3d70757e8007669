"""Print the tables of docs/evaluation/bubble-alerts.md."""

import argparse
import os
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from numpy.random import default_rng

from benchmarks.detection import history, markets
from benchmarks.detection import measurement as measure
from benchmarks.detection.measurement import Estimate

SEED = 2012
Rows = Iterator[Sequence[str]]


def percent(estimate: Estimate, decimals: int = 1) -> str:
    return f"{100 * estimate.value:.{decimals}f} ±{100 * estimate.error:.{decimals}f}"


def number(estimate: Estimate, decimals: int = 1) -> str:
    return f"{estimate.value:.{decimals}f} ±{estimate.error:.{decimals}f}"


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print(f"\n{title}\n")
    for row in (header, ["---"] * len(header)):
        print(f"| {' | '.join(row)} |")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)


def false_alerts(paths: int, draws: int, data: Path | None, only: str, critical: list[Estimate]) -> Rows:
    real = ("Nasdaq, daily", "Bitcoin, daily", "GameStop, minutes") if data else ()
    flipped: dict[str, markets.Null] = {
        f"{name}, random signs": partial(markets.with_random_signs, history.log_returns(data or Path(), name))
        for name in real
    }
    for name, null in (markets.NULLS | flipped | markets.FRICTIONS).items():
        if only not in name:
            continue
        y = measure.null_paths(null, default_rng([SEED, *name.encode()]), paths)
        alerts, fluc = measure.monitor(y), Estimate.share_flagged(measure.classic_fluc(y, draws))
        crash, paged = (
            Estimate.mean(measure.by_block(f).mean(axis=1)) for f in (alerts.crash, alerts.critical)
        )
        critical += [paged] * (name not in markets.FRICTIONS)
        rates = map(percent, (*measure.first_and_later(alerts.bubble), crash))
        yield name, *rates, percent(paged, 2), percent(fluc)


def drift(paths: int) -> Rows:
    for name, null in (("no drift", markets.NULLS["Gaussian"]), ("0.05σ a bar", markets.drifting)):
        y = measure.null_paths(null, default_rng([SEED, 1]), paths)
        runs = (measure.monitor(y), measure.monitor(y, detrend=True, critical_alpha=0.05))
        yield name, *(percent(rate) for alerts in runs for rate in measure.first_and_later(alerts.bubble))


def delays(paths: int, draws: int) -> Rows:
    for name, alternative in markets.ALTERNATIVES.items():
        bubbles = alternative(default_rng([SEED, 2]), paths)
        alerts = measure.monitor(bubbles.y, levels=bubbles.levels)
        flags = [alerts.bubble, *(measure.classic_fluc(bubbles.y, draws, upward=up) for up in (False, True))]
        powers, (ours, *theirs) = zip(
            *(measure.power_and_delay(each, bubbles) for each in flags), strict=True
        )
        low, middle, high = np.quantile(measure.start_errors(alerts, bubbles), [0.25, 0.5, 0.75])
        yield (
            name,
            " / ".join(f"{100 * power.value:.0f}" for power in powers),
            " / ".join(f"{delay.value:.1f}" for delay in (ours, *theirs)),
            *(number(ours.over(delay), 3) for delay in theirs),
            f"{middle:+.0f} ({low:+.0f} to {high:+.0f})",
        )


def second_legs(paths: int) -> Rows:
    for length, mean in ((40, 1.0), (80, 0.6), (120, 0.4)):
        bubbles = markets.two_legs(default_rng([SEED, 5]), paths, length=length, drift=mean)
        flags, start = measure.monitor(bubbles.y).bubble, bubbles.start[0]
        first, second = flags[:, 201:start], flags[:, start:]
        again = second[first.any(axis=1)]
        rates = (Estimate.share_flagged(each) for each in (first, again))
        yield f"{length} bars of {mean}σ", *map(percent, rates), number(Estimate.mean(flags.sum(axis=1)), 2)


def regime_switches(paths: int, draws: int) -> Rows:
    for training in (40, 80):
        for fraction in (1.0, 0.2, 0.4, 0.6, 0.8):
            rates = measure.regime_switch_power(default_rng([SEED, 3]), paths, draws, training, fraction)
            yield str(training), "no bubble" if fraction == 1 else str(fraction), *map(percent, rates)


def collapsing(paths: int, draws: int) -> Rows:
    for name, alternative in markets.COLLAPSING.items():
        y = alternative(default_rng([SEED, 4]), paths).y
        theirs = (measure.classic_fluc(y, draws, upward=upward) for upward in (False, True))
        flags = (measure.monitor(y, levels=True).bubble, *theirs)
        yield name, *(percent(Estimate.share_flagged(each)) for each in flags)


def print_history(data: Path) -> None:
    prices = {name: history.read_prices(data, source) for name, source in history.SOURCES.items()}
    alerts = {name: history.alerts_of(prices[name], source) for name, source in history.SOURCES.items()}
    print_table(
        "Real episodes: each alert's lead in bars, and its price as a share of the peak's",
        ("episode", "peak", "alerts", "first", "last", "open at the peak"),
        (row for name in prices for row in history.leads(name, prices[name], alerts[name])),
    )
    print_table(
        "Every episode that these files open (* became critical)",
        ("file", "`bubble`", "`crash`", "`suspected_split`"),
        ((name, *history.openings(raised)) for name, raised in alerts.items()),
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.detection", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="60 paths a row instead of 4,000")
    parser.add_argument(
        "--data", type=Path, default=os.environ.get("BUBBLEWATCH_TEST_DATA"), help="the folder of real prices"
    )
    parser.add_argument("--paths", type=int, default=4_000, help="paths a row")
    parser.add_argument("--null", default="", help="only the false alerts of the rows whose name holds this")
    arguments = parser.parse_args()
    paths, draws = (60, 1_000) if arguments.quick else (arguments.paths, 40_000)
    rivals, critical = ("robust", "FLUC", "FLUC, upward"), list[Estimate]()

    print_table(
        "False alerts in 400 bars, %",
        ("no bubble, but", "`bubble`, first", "`bubble`, later", "`crash`", "critical", "classic FLUC"),
        false_alerts(paths, draws, arguments.data, arguments.null, critical),
    )
    if arguments.null:
        return
    values, errors = np.transpose(critical)
    pooled = Estimate(values.mean(), float(np.linalg.norm(errors)) / len(errors))
    print(f"\nCritical, pooled over the rows before the frictions: {percent(pooled, 3)}")
    print_table(
        "Drift: false `bubble` alerts, %",
        ("drift", "first", "later", "detrended, first", "detrended, later"),
        drift(paths),
    )
    print_table(
        f"Power and mean delay: {' / '.join(rivals)}",
        (
            "bubble",
            "caught, %",
            "delay, bars",
            "delay over FLUC's",
            "over upward FLUC's",
            "start error, bars",
        ),
        delays(paths * 3 // 2, draws),
    )
    print_table(
        "Runs with two legs",
        ("each leg", "first caught, %", "second caught too, %", "`bubble` alerts in all"),
        second_legs(paths),
    )
    print_table("Table 1.9's upward paths: alarms, %", ("n", "τ*", *rivals), regime_switches(paths, draws))
    print_table("Collapsing bubbles: alarms, %", ("market", *rivals), collapsing(paths, draws))
    if arguments.data:
        print_history(arguments.data)


if __name__ == "__main__":
    main()
