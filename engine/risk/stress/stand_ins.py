"""The move of a symbol whose own is not known: in a window before its history, or when another symbol moves.

docs/reference/stress.md has the method, and docs/evaluation/stress.md its errors.
"""

import math
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bubblewatch.engine.numerics.rows import Flags, Floats
from bubblewatch.engine.risk.books.holdings import FEWEST_RETURNS

_LIKENESS = 4  # a peer weighs as its correlation to this power
_NEARLY = 0.8  # peers that explain this much of what the market does are preferred to the published index
_PEERS_NAMED = 2
INDEX = "the S&P 500"


class StandIn(NamedTuple):
    change: float  # on the scale of `Paths`
    basis: str  # in words


class Peers(NamedTuple):
    """Symbols with recent `returns`, and their `changes` in a window: NaN for those with no history in it."""

    symbols: Sequence[str]
    returns: Floats
    changes: Floats


class _Fit(NamedTuple):
    slope: Floats
    correlation: Floats
    relative_volatility: Floats


def _centred(returns: Floats, known: Flags) -> Floats:
    filled = np.where(known, returns, 0.0)
    return np.where(known, filled - filled.sum(axis=0) / np.maximum(known.sum(axis=0), 1), 0.0)


def _fit(returns: Floats, guides: Floats) -> _Fit:
    """Of each column on its own guide, where both are known. NaN with too few returns."""
    known = ~np.isnan(returns + guides)
    own, guide = _centred(returns, known), _centred(guides, known)
    variance = np.where(known.sum(axis=0) >= FEWEST_RETURNS, (guide**2).sum(axis=0), np.nan)
    variance[variance == 0] = np.nan
    slope, ratio = (own * guide).sum(axis=0) / variance, np.sqrt((own**2).sum(axis=0) / variance)
    return _Fit(slope, slope / np.maximum(ratio, 1e-300), ratio)


def _sensitivity(fit: _Fit, is_share_like: Flags) -> Floats:
    """The slope, drawn towards 1 the less it explains, since prices fall together in a crisis.

    What moves less than its guide, as a fund of bills does, is drawn only towards its own volatility.
    """
    pull = is_share_like * (1.0 - fit.correlation**2) / 2
    return np.asarray(fit.slope + pull * (np.minimum(fit.relative_volatility, 1.0) - fit.slope))


def _standardised(returns: Floats) -> Floats:
    centred = _centred(returns, ~np.isnan(returns))
    return np.asarray(centred / np.maximum(np.sqrt((centred**2).sum(axis=0)), 1e-300))


def in_window(
    returns: Floats, is_share_like: Flags, peers: Peers, index_move: float | None
) -> list[StandIn] | None:
    """For each column of recent `returns`: it follows the peers that move most like it, or else the S&P 500.

    Rates and spreads are not `is_share_like`: they have no reason to fall in a crisis. None without any guide.
    """
    covering = np.flatnonzero(~np.isnan(peers.changes))
    if not len(covering) and index_move is None:
        return None
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a row may have no returns
        market = np.nanmedian(peers.returns, axis=1, keepdims=True)
    to_market = _fit(returns, np.broadcast_to(market, returns.shape))
    index = math.nan if index_move is None else math.log1p(index_move)
    changes = _sensitivity(to_market, is_share_like) * index
    bases = [INDEX] * len(changes)
    if len(covering):
        theirs = peers.returns[:, covering]
        weights = np.maximum(_standardised(theirs).T @ _standardised(returns), 0.0) ** _LIKENESS
        weights += 1e-12 * (np.count_nonzero(~np.isnan(theirs), axis=0) >= FEWEST_RETURNS)[:, np.newaxis]
        weights /= np.maximum(weights.sum(axis=0), 1e-300)
        to_peers = _fit(returns, np.nan_to_num(theirs) @ weights)
        is_poor = np.abs(to_peers.correlation) < _NEARLY * to_market.correlation
        for i in np.flatnonzero(~np.isnan(to_peers.slope) & ~(is_poor & ~np.isnan(changes))).tolist():
            nearest = covering[np.argsort(-weights[:, i])[:_PEERS_NAMED]]
            more = " and others" * (len(covering) > _PEERS_NAMED)
            bases[i], changes[i] = ", ".join(peers.symbols[it] for it in nearest) + more, math.inf
        by_peers = _sensitivity(to_peers, is_share_like) * (peers.changes[covering] @ weights)
        changes = np.where(np.isinf(changes), by_peers, changes)
    typical = index if index_move is not None else float(np.median(peers.changes[covering]))
    whole = INDEX if index_move is not None else "the typical symbol"
    return [
        StandIn(change, basis) if not math.isnan(change) else one_for_one(typical, whole, bool(like))
        for change, basis, like in zip(changes.tolist(), bases, is_share_like, strict=True)
    ]


def one_for_one(change: float, guide: str, is_share_like: bool) -> StandIn:
    """For a symbol with too few returns to tell how it follows anything."""
    return StandIn(change, f"{guide}, one for one") if is_share_like else StandIn(0.0, "unchanged")


def carried(returns: Floats, moved: Floats, changes: Floats) -> Floats:
    """What each column of `returns` does when those of `moved` make these changes, by least squares.

    NaN for one that has too few returns in common with them.
    """
    known = ~np.isnan(returns) & ~np.isnan(moved).any(axis=1, keepdims=True)
    alike: dict[bytes, list[int]] = {}
    for column, rows in enumerate(known.T):
        alike.setdefault(rows.tobytes(), []).append(column)
    found = np.full(returns.shape[1], np.nan)
    for columns in alike.values():
        rows = known[:, columns[0]]
        if rows.sum() >= FEWEST_RETURNS + len(changes):
            guides = moved[rows] - moved[rows].mean(axis=0)
            found[columns] = changes @ np.linalg.pinv(guides) @ returns[rows][:, columns]
    return found
