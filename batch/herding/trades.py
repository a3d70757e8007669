"""Trades inferred from changes in holdings (Frey, Herbst and Walter 2012, section 3.1)."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from bubblewatch.batch.herding.holdings import Holdings, encode_holdings
from bubblewatch.batch.herding.identifiers import find_successors
from bubblewatch.batch.herding.periods import standard_label
from bubblewatch.batch.herding.positions import Positions, untraded
from bubblewatch.batch.herding.split_table import given_splits
from bubblewatch.batch.herding.splits import find_splits
from bubblewatch.batch.presentation import Result
from bubblewatch.engine.errors import InputError

_EVIDENCE = ["ratio", "holders", "exact_holders", "share_ratio", "price_ratio"]


@dataclass(frozen=True, eq=False)
class InferredTrades(Result):
    """The buys and sells that holdings imply. `notes` say what was left out."""

    counts: pd.DataFrame
    """For `measure_herding`: `period`, `stock`, `name`, `buys`, `sells` and `held_throughout`, which is
    false if no fund held the stock at one end of the period, as at a listing or a takeover."""
    splits: pd.DataFrame
    """Splits and changes of identifier: `period`, `stock`, `name`, `former_stock`, `source` (given or
    detected), `ratio`, and the evidence. Without a ratio, `reason` says why the stock-period is left out."""
    funds: pd.DataFrame
    """For each period but the first, how many funds were `compared`, `entered` and `left`."""
    notes: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        """A copy of `counts`."""
        return self.counts.copy()


def infer_trades(
    holdings: pd.DataFrame,
    *,
    splits: pd.DataFrame | None = None,
    detect_splits: bool = True,
    columns: Mapping[str, str] | None = None,
) -> InferredTrades:
    """Count the funds that bought and sold each stock, from rows of `period`, `fund`, `stock` and `shares`.

    A fund counts in a period only if it reports a position both then and in the period before; a stock absent
    from such a report is not held.

    Args:
        holdings: Those rows. Optional columns are used when present: `value` or `price`, `ticker`,
            `put_call`, `share_type`, `filed`, `filing` and `amendment_type`.
        splits: `period` (or a date), `stock` and `ratio`. It overrides detection; a ratio of 1 denies.
        detect_splits: Search for splits and changes of identifier.
        columns: For a role such as "stock", the column whose name is not recognised.

    >>> import pandas as pd
    >>> from bubblewatch.batch import infer_trades
    >>> holdings = pd.DataFrame({"period": [1, 1, 2, 2], "fund": ["a", "b", "a", "b"], "stock": "XYZ"})
    >>> trades = infer_trades(holdings.assign(shares=[100, 200, 130, 170]))
    >>> trades.counts[["stock", "buys", "sells"]].to_numpy().tolist()
    [['XYZ', 1, 1]]
    """
    encoded = encode_holdings(holdings, columns)
    known, notes = ({}, []) if splits is None else given_splits(splits, encoded)
    counts, events, coverage = {}, {}, {}
    for period, reports in enumerate(pairwise(encoded.reports), start=1):
        was, now = (np.bincount(report["fund"], minlength=encoded.funds) > 0 for report in reports)
        both = was & now
        coverage[period] = {"compared": both.sum(), "entered": (now & ~was).sum(), "left": (was & ~now).sum()}
        if both.any():
            earlier, later = (report[both[report["fund"].to_numpy()]] for report in reports)
            positions, events[period] = _reconcile(
                earlier, later, encoded, known.get(period, {}), detect_splits
            )
            counts[period] = _count(positions, events[period]["ratio"], len(encoded.stocks))
    if not counts:
        raise InputError("no fund reports in two periods in a row, so no trade can be inferred")

    funds = pd.DataFrame(coverage.values(), index=encoded.periods[1:]).rename_axis("period")
    found = _labelled(events, encoded)
    found["former_stock"] = [None if code < 0 else encoded.stocks[code] for code in found["former_stock"]]
    notes = [*encoded.notes, *notes, *_coverage_notes(funds)]
    return InferredTrades(_labelled(counts, encoded), found, funds, tuple(notes))


def _reconcile(
    earlier: pd.DataFrame, later: pd.DataFrame, holdings: Holdings, known: dict[int, float], detect: bool
) -> tuple[Positions, pd.DataFrame]:
    """A period's positions under current identifiers, and its splits by stock code."""
    positions = Positions.between(earlier, later, holdings.funds)
    successors = find_successors(positions, holdings) if detect else {}
    events = pd.DataFrame(columns=_EVIDENCE, index=pd.Index([], dtype=int), dtype=float)
    if successors:
        current = np.arange(len(holdings.stocks))
        current[list(successors)] = list(successors.values())
        earlier, later = (report.assign(stock=current[report["stock"]]) for report in (earlier, later))
        positions = Positions.between(earlier, later, holdings.funds)
    if detect:
        events = find_splits(positions, np.array(list(successors.values()), dtype=np.intp))

    known = {successors.get(code, code): ratio for code, ratio in known.items()}
    held = np.isin(list(known), positions.stock)
    given = pd.Series(known, index=pd.Index(known, dtype=int), dtype=float)[held]
    events = events.reindex(events.index.union(given.index))
    events.loc[given.index, "ratio"] = given
    former = {new: old for old, new in successors.items()}
    events.insert(0, "former_stock", np.array([former.get(code, -1) for code in events.index], dtype=int))
    events.insert(1, "source", np.where(events.index.isin(given.index), "given", "detected"))
    events["reason"] = events["ratio"].isna().map({True: "the holdings do not settle the ratio", False: None})
    return positions, events.astype({"holders": "Int64", "exact_holders": "Int64"})


def _count(positions: Positions, ratios: "pd.Series[float]", stocks: int) -> pd.DataFrame:
    ratio_of = np.ones(stocks)
    ratio_of[ratios.index] = ratios
    ratio, before, after = ratio_of[positions.stock], positions.before, positions.after
    # The same figure across a split is a filer's stale count, not a sale of exactly the new shares.
    traded = ~(untraded(before, after, ratio) | untraded(before, after))
    change = after - before * ratio  # NaN, so neither a buy nor a sell, where the ratio is unknown
    buys = np.bincount(positions.stock[traded & (change > 0)], minlength=stocks)
    sells = np.bincount(positions.stock[traded & (change < 0)], minlength=stocks)
    throughout = np.minimum(*positions.holders(stocks)) > 0
    return pd.DataFrame({"buys": buys, "sells": sells, "held_throughout": throughout})[buys + sells > 0]


def _labelled(by_period: Mapping[int, pd.DataFrame], holdings: Holdings) -> pd.DataFrame:
    """Frames indexed by stock code as one, with the period, stock and name in front."""
    rows = pd.concat(by_period)
    period, stock = (rows.index.get_level_values(level).to_numpy(dtype=int) for level in (0, 1))
    labels = {
        "period": holdings.periods[period],
        "stock": holdings.stocks[stock],
        "name": holdings.names[stock],
    }
    return pd.concat([pd.DataFrame(labels), rows.reset_index(drop=True)], axis=1)


def _coverage_notes(funds: pd.DataFrame) -> list[str]:
    notes = []
    entered, left = funds["entered"].sum(), funds["left"].sum()
    if entered or left:
        notes.append(
            f"Funds entering ({entered:,}) or leaving ({left:,}) the sample are not counted as trading."
        )
    sparse = funds.index[funds["compared"] < funds[["entered", "left"]].max(axis=1)]
    if len(sparse):
        notes.append(
            f"Most funds lack a report at one end of {', '.join(map(standard_label, sparse[:5]))}. "
            "If funds report on different days, label the periods by month or quarter."
        )
    return notes
