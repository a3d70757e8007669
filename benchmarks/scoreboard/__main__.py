"""Score shocks, surges, run-ups, sell-offs and bubbles on files of prices, in any form that `replay` reads."""

import argparse
import zlib
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.scoreboard import broad_moves, rules, scores, shocks, surges
from benchmarks.scoreboard.prices import Prices, read_prices, simulated_prices
from bubblewatch.engine import Monitor, Settings

UPWARD = ("warned", "at_peak", "early", "greatest_top", "flagged", "a_year")
DOWNWARD = ("caught", "flagged", "a_year")


def score(prices: Prices, settings: Settings, left: float) -> dict[str, scores.Tally]:
    """By rule; under `counts`, the numbers of run-up and sell-off alerts."""
    alerts = Monitor(settings, row_label="row").update_many("series", prices.times, prices.closes)
    series = scores.Series(prices.closes, left)
    tallies = {"doubled in 126 bars": series.upward(rules.doubling(prices.closes))}
    for upward, downward in (("runup", "selloff"), ("bubble", "crash")):
        states = rules.from_alerts(alerts, prices.times, upward, downward)
        tallies[upward], tallies[downward] = series.upward(states), series.downward(states)
    tallies["shock"] = shocks.score(prices, alerts)
    moves = [alert for alert in alerts if alert.kind.startswith(("runup", "selloff"))]
    counts = Counter((f"{alert.severity} {alert.kind}", True) for alert in moves)
    return tallies | {"counts": counts + Counter({("symbols", True): 1, ("bars", True): len(prices.times)})}


def show(title: str, scored: list[dict[str, scores.Tally]]) -> None:
    def total(name: str) -> scores.Tally:
        return sum((each[name] for each in scored), Counter())

    print(
        f"\n{title}:", ", ".join(f"{count:,} {what}" for (what, _), count in sorted(total("counts").items()))
    )
    for names, columns in (
        (("runup", "doubled in 126 bars", "bubble"), UPWARD),
        (("selloff", "crash"), DOWNWARD),
        (("shock",), shocks.COLUMNS),
    ):
        cells = [[scores.describe(tally, column) for column in columns] for tally in map(total, names)]
        print(pd.DataFrame(cells, np.array(names), [it.replace("_", " ") for it in columns]).to_string())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, help="scored together; each row of a series is a bar")
    parser.add_argument(
        "--collapse", type=float, default=0.5, help="the fall that is a collapse: 0.3 in calm markets"
    )
    parser.add_argument("--halves", action="store_true", help="also each half of the symbols, by name")
    parser.add_argument("--sensitivity", type=float, default=1.0, help="of moves, shocks and surges")
    parser.add_argument("--rule", action="append", default=[], help="one of move_rules")
    parser.add_argument("--levels", action="store_true", help="watch prices, not their logarithms")
    parser.add_argument(
        "--trades", action="store_true", help="the files are trades or minutes: count their alerts"
    )
    parser.add_argument(
        "--pumps", type=Path, help="with --trades: a file of `symbol` and `announced`, to score surges"
    )
    parser.add_argument(
        "--broad", action="store_true", help="score the broad moves of all the symbols instead"
    )
    parser.add_argument("--quick", action="store_true", help="a few simulated series in place of files")
    given = parser.parse_args()
    if not (given.files or given.quick):
        parser.error("name a file of prices")
    sensitivities = {f"{rule}_sensitivity": given.sensitivity for rule in ("move", "shock", "surge")}
    settings = Settings(bars=("1d",), move_rules=given.rule, levels=given.levels, **sensitivities)
    if given.quick:
        surges.show(*surges.simulated_pumps(), settings)
        broad_moves.show(list(simulated_prices()), settings)
    elif given.broad:
        broad_moves.show(list(read_prices(given.files)), settings)
        return
    elif given.trades or given.pumps:
        surges.show(
            surges.read_trades(given.files), surges.read_pumps(given.pumps) if given.pumps else {}, settings
        )
        return
    halves: tuple[list[dict[str, scores.Tally]], ...] = ([], [])
    for prices in simulated_prices() if given.quick else read_prices(given.files):
        halves[zlib.crc32(prices.symbol.encode()) % 2].append(score(prices, settings, 1 - given.collapse))
    show("all", halves[0] + halves[1])
    if given.halves:
        show("the half on which the constants were chosen", halves[0])
        show("the other half", halves[1])


if __name__ == "__main__":
    main()
