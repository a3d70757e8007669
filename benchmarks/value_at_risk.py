"""How often the monitor's value at risk is exceeded on real daily closes, and its loss beside RiskMetrics'.

Each file of the data folder's markets/ goes through the engine, a row a bar. The estimator's constants were
chosen on every second symbol by name, so the other half is shown apart. Forecasts count once a symbol is trained.
"""

import argparse
import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import norm

from bubblewatch.batch.replay.running import bar_rows, replay_ticks
from bubblewatch.batch.risk import assess_risk
from bubblewatch.engine import Settings
from bubblewatch.engine.risk.backtests import backtest, long_losses
from bubblewatch.engine.risk.tail_risk import tail_multiples
from bubblewatch.schemas.books import Position

SETTINGS = Settings(detect_splits=False)
OTHER_LEVELS = (0.95, 0.975, 0.995)


def forecasts(ticks: pd.DataFrame) -> pd.DataFrame:
    """For one symbol: each bar's loss, and what was known at the bar before."""
    replay = replay_ticks(ticks, SETTINGS, rows_as_bars=True, keep_bars=True)
    bars = bar_rows(replay, replay.symbols[0])
    times = pd.to_datetime(bars["bar"]["ts"], unit="ms", utc=True)
    ends = {alert.episode: alert.ts for alert in replay.alerts if alert.outcome}
    known = pd.DataFrame(
        {name: bars["risk"][name] for name in ("volatility", "value_at_risk", "expected_shortfall")}
    )
    known["up"] = known["down"] = False
    for alert in (alert for alert in replay.alerts if alert.id == alert.episode):
        last = times.searchsorted(ends[alert.id]) if alert.id in ends else len(times)
        known.iloc[times.searchsorted(alert.ts) : last, known.columns.get_loc(alert.direction)] = True
    variance = pd.Series(bars["step"] ** 2).ewm(alpha=0.06).mean()
    known["riskmetrics"] = -np.expm1(-norm.ppf(0.99) * np.sqrt(variance))
    return known[:-1].assign(loss=long_losses(bars["step"][1:], False))[SETTINGS.training_bars :]


def scores(days: pd.DataFrame) -> dict[str, float]:
    ours, peer = (
        backtest(days["loss"], days[name], days["expected_shortfall"])
        for name in ("value_at_risk", "riskmetrics")
    )
    exceeded = 100 * (days["loss"] > days["value_at_risk"])
    others = {
        f"at {100 * level:g}%": 100
        * (days["loss"] > -np.expm1(-tail_multiples(level)[0] * days["volatility"])).mean()
        for level in OTHER_LEVELS
    }
    tail = days[exceeded > 0]
    return {
        "days": len(days),
        "exceeded": exceeded.mean(),
        "RiskMetrics": 100 * peer.rate,
        "loss ratio": ours.quantile_loss / peer.quantile_loss,
        "in episodes": exceeded[days["up"] | days["down"]].mean(),
        "upward": exceeded[days["up"]].mean(),
        "downward": exceeded[days["down"]].mean(),
        "loss / shortfall": tail["loss"].sum() / tail["expected_shortfall"].sum(),
        **others,
    }


def simulated(days: int, symbols: int) -> pd.DataFrame:
    steps = 0.01 * np.random.default_rng(0).standard_normal((days, symbols))
    closes = pd.DataFrame(
        100 * np.exp(steps.cumsum(axis=0)), pd.date_range("2000-01-01", periods=days, name="date")
    )
    return (
        closes.rename(columns=str)
        .melt(var_name="symbol", value_name="close", ignore_index=False)
        .reset_index()
    )


def markets(folder: Path | None, quick: bool) -> Iterator[tuple[str, pd.DataFrame]]:
    for file in sorted((folder / "markets").glob("*.parquet")) if folder and not quick else ():
        yield file.stem, pd.read_parquet(file, columns=["symbol", "date", "close"])
    yield "normal steps", simulated(*((500, 2) if quick else (5000, 20)))


def books(file: Path) -> pd.Series:
    """The rate of exceedances of 20 random books of each kind, with equal money in four shares."""
    prices, rng = pd.read_csv(file, index_col=0, parse_dates=True), np.random.default_rng(0)
    kinds = {"long": (1, 1, 1, 1), "hedged": (1, 1, -1, -1), "short": (-1, -1, -1, -1)}
    positions = [
        Position(symbol, weight / prices[symbol].iloc[-1], f"{kind} {number}")
        for kind, weights in kinds.items()
        for number in range(20)
        for symbol, weight in zip(rng.choice(prices.columns, 4, replace=False), weights, strict=True)
    ]
    tested = assess_risk(prices, positions, adjusted=True).backtests.loc["book"]
    return 100 * tested["rate"].groupby(lambda name: name.split()[0]).mean()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--data", type=Path, default=os.environ.get("BUBBLEWATCH_TEST_DATA"), help="the data folder"
    )
    parser.add_argument("--quick", action="store_true", help="two simulated series, to check that this runs")
    arguments, rows = parser.parse_args(), {}
    for name, closes in markets(arguments.data, arguments.quick):
        ts = pd.to_datetime(closes["date"]).dt.as_unit("ms").astype("int64")
        ticks = pd.DataFrame({"symbol": closes["symbol"].astype(str), "ts": ts, "price": closes["close"]})
        each = [forecasts(one) for _, one in ticks.groupby("symbol")]
        rows["all", name], rows["held out", name] = scores(pd.concat(each)), scores(pd.concat(each[1::2]))
    print("Rates are per cent of days. The loss ratio is our quantile loss over RiskMetrics'.")
    print(pd.DataFrame.from_dict(rows, orient="index").sort_index().round(3).to_string())
    if arguments.data and not arguments.quick:
        print("Books:", books(arguments.data / "panels" / "stocks20_daily.csv").round(2).to_dict())


if __name__ == "__main__":
    main()
