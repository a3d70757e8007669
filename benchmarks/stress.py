"""The errors of stress tests on real markets: stand-ins, carried moves, horizons, and the option model.

docs/evaluation/stress.md explains each table. The option model is compared with QuantLib's.
"""

import argparse
import os
from collections.abc import Iterator
from datetime import date, timedelta
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from bubblewatch.batch.risk.horizon import past_record
from bubblewatch.engine import Settings
from bubblewatch.engine.risk.backtests import backtest
from bubblewatch.engine.risk.books.black_scholes import Model
from bubblewatch.engine.risk.books.joint_risk import past_forecasts
from bubblewatch.engine.risk.books.market import History, Market
from bubblewatch.engine.risk.books.valuation import Terms, as_stored, revalue
from bubblewatch.engine.risk.stress.horizon import horizon_scales
from bubblewatch.engine.risk.stress.paths import day_of
from bubblewatch.engine.risk.stress.requests import CRISES, Move, Request, Window
from bubblewatch.engine.risk.stress.stress_test import StressTest
from bubblewatch.schemas.books import Position
from bubblewatch.schemas.sections.books import BookSettings
from tests.engine.risk.option_reference import american_price

TODAY = "2024-03-08"  # the last day that all the US shares have
BOOK, PEERS, RECENT, WARM_UP = 20, 50, 256, 250
TERMS = Terms(Settings(), BookSettings(), "USD")
Row = dict[str, object]


def closes(folder: Path, market: str) -> pd.DataFrame:
    rows = pd.read_parquet(folder / "markets" / f"{market}.parquet")
    prices = rows.assign(date=pd.to_datetime(rows["date"])).pivot(
        index="date", columns="symbol", values="close"
    )
    return prices.astype(float)


def histories(prices: pd.DataFrame) -> dict[str, History]:
    known = {str(symbol): column.dropna() for symbol, column in prices.items()}
    return {
        symbol: History.of_bars(it.index.as_unit("ms").asi8, it.to_numpy(), np.ones(len(it)), bar="1d")
        for symbol, it in known.items()
    }


def stressed(held: list[str], known: dict[str, History], requests: list[Request]) -> list[pd.Series]:
    """Each position's move in each scenario, by the product's own code."""
    past = Market("1d", known, max(it.ts for it in known.values()))
    valuation = revalue("book", [Position(symbol, 1.0) for symbol in held], as_stored(past, RECENT), TERMS)
    test = StressTest(valuation, past)
    return [pd.Series({it["symbol"]: it["move"] for it in test.run(one)["positions"]}) for one in requests]


def true_moves(prices: pd.DataFrame, crisis: Window) -> pd.Series:
    first, last = (prices[: str(day)].tail(5).ffill().iloc[-1] for day in (crisis.start, crisis.end))
    return (last / first - 1).dropna()


def stand_in_errors(shares: pd.DataFrame, books: int) -> Iterator[Row]:
    """The books' own histories are cut to their last year. Medians of absolute errors, in points."""
    shares = shares[:TODAY].loc[:, lambda it: it.tail(RECENT).notna().all()]
    whole, rng = histories(shares), np.random.default_rng(0)
    for crisis in (it for it in CRISES.values() if str(it.end) < "2023"):
        truth, errors = true_moves(shares, crisis), []
        for _ in range(books):
            drawn = rng.choice(truth.index, BOOK + PEERS, replace=False).tolist()
            held = drawn[:BOOK]
            cut = {symbol: whole[symbol].last(RECENT) for symbol in held}
            half = {symbol: whole[symbol] for symbol in held[: BOOK // 2]}
            cases = {
                "with peers": cut | {it: whole[it] for it in drawn[BOOK:]},
                "half": cut | half,
                "index": cut,
            }
            misses = {name: stressed(held, it, [crisis])[0] - truth[held] for name, it in cases.items()}
            errors.append(
                {"left out": abs(truth[held].mean())}
                | {name: abs(miss.mean()) for name, miss in misses.items()}
                | {"one share": misses["with peers"].abs().median(), "bias": misses["with peers"].mean()}
            )
        yield {"crisis": crisis.name, **(100 * pd.DataFrame(errors).median())}


def carried_errors(shares: pd.DataFrame, indices: pd.DataFrame) -> Iterator[Row]:
    """The S&P 500's true move, carried with what was known when the crisis began."""
    for name in ("ltcm", "september-11", "lehman", "euro-crisis", "china-2015", "late-2018", "covid"):
        crisis, row = CRISES[name], {}
        for title, prices in (("US shares", shares), ("other indices", indices.drop(columns="^GSPC"))):
            before = prices.join(indices["^GSPC"], how="outer")[: str(crisis.start)].tail(2 * RECENT)
            truth = true_moves(prices, crisis)
            held = [it for it in truth.index if before[it].count() > RECENT]
            move = Move("", (("^GSPC", crisis.index_move or 0.0),), alone=False)
            miss = 100 * (stressed(held, histories(before[[*held, "^GSPC"]]), [move])[0] - truth[held])
            row |= {f"{title}: true": 100 * truth[held].mean(), f"{title}: bias": miss.mean()}
            row[f"{title}: one"] = miss.abs().median()
        yield {"crisis": name, **row}


def horizon_scores(prices: pd.DataFrame, signs: list[int], books: int) -> Iterator[Row]:
    """Books of equal amounts, whose quantities then stay for the horizon. Every day starts a stretch."""
    values, rng = prices.dropna(axis=1).to_numpy(), np.random.default_rng(0)
    drawn = [values[:, rng.choice(values.shape[1], len(signs), replace=False)] for _ in range(books)]
    gains = [(it[1:] / it[:-1] - 1) @ signs for it in drawn]
    published = [past_forecasts(it, 0.99) for it in gains]
    for bars in (1, 5, 10, 20, 60):
        kept = slice(WARM_UP, -bars)
        losses = np.concatenate([(1 - it[1 + bars :] / it[1:-bars])[WARM_UP:] @ signs for it in drawn])
        scales = np.concatenate(
            [
                horizon_scales(it, then["volatility"], bars)[kept]
                for it, then in zip(gains, published, strict=True)
            ]
        )
        figures = [
            np.concatenate([it[name][kept] for it in published])
            for name in ("value_at_risk", "expected_shortfall")
        ]
        ours, root = (backtest(losses, *(it * scale for it in figures)) for scale in (scales, bars**0.5))
        own = [past_record(np.arange(len(it) + 1), it, 0.99, bars).backtest(0.99) for it in gains]
        yield {
            "bars": bars,
            "exceeded": 100 * (ours.rate or 0.0),
            "square root": 100 * (root.rate or 0.0),
            "loss / shortfall": ours.shortfall_ratio,
            "quantile loss over the root's": (ours.quantile_loss or 0.0) / (root.quantile_loss or 1.0),
            "rejected at 5%": 100 * np.mean([(it.kupiec_pvalue or 1.0) < 0.05 for it in own]),
        }


def option_errors() -> Iterator[Row]:
    """The market is taken to price American options at 30% volatility, with interest of 5% and dividends of 2%."""
    today = date(2024, 1, 2)
    for interest, days in ((0.0, 30), (0.0, 180), (0.0, 730), (0.05, 30), (0.05, 180), (0.05, 730)):
        errors, expiry = [], today + timedelta(days)
        for sign in (1, -1):
            for strike in (80, 90, 100, 110, 120):
                spots = np.array([100.0, 60, 80, 90, 110, 120])
                true = np.array([american_price(sign, it, strike, days, 0.3, 0.05, 0.02) for it in spots])
                model = Model(sign, strike, day_of(expiry), np.log1p(interest), np.nan)
                ours = model.implied_by(true[0], 100.0, day_of(today)).price(spots, day_of(today))
                errors += np.abs((ours[1:] - ours[0]) - (true[1:] - true[0])).tolist()
        yield {"risk_free_rate": interest, "days": days, "median": np.median(errors), "largest": max(errors)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--data", type=Path, default=os.environ.get("BUBBLEWATCH_TEST_DATA"), help="the data folder"
    )
    parser.add_argument("--quick", action="store_true", help="few books, to check that this runs")
    given = parser.parse_args()

    def show(title: str, rows: Iterator[Row]) -> None:
        print(
            f"\n{title}\n{pd.DataFrame(islice(rows, 1 if given.quick else None)).round(2).to_string(index=False)}",
            flush=True,
        )

    show("Repricing an option after moves of −40% to +20%, in points of the underlying", option_errors())
    if given.data is None:
        print("\nThe other tables need real prices: give --data FOLDER.")
        return
    shares, indices, coins = (closes(given.data, it) for it in ("us_stocks", "indices", "crypto"))
    books = 1 if given.quick else 100
    show("Stand-ins on books of 20", stand_in_errors(shares, books))
    show("The S&P 500's move, carried to the rest", carried_errors(shares, indices))
    weekdays = indices["^GSPC"]["1998":"2022-09-06"].dropna().index
    for title, prices, signs in (
        ("20 US shares, long", shares["2000":TODAY], [1] * BOOK),
        ("10 long and 10 short", shares["2000":TODAY], [1, -1] * (BOOK // 2)),
        ("20 short", shares["2000":TODAY], [-1] * BOOK),
        ("4 indices", indices.ffill(limit=20).reindex(weekdays), [1] * 4),
        ("4 coins", coins["2017":"2020-12-16"], [1] * 4),
    ):
        show(f"The 99% figures over a horizon: {title}", horizon_scores(prices, signs, books))


if __name__ == "__main__":
    main()
