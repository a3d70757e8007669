"""Training a track from history, without alerts."""

import numpy as np

from bubblewatch.engine.detectors.backward_cusum import LOOKBACK
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.periods import EARLIEST, FOREVER, LATEST, period_of
from bubblewatch.engine.numerics.rows import Floats, Integers, Row, Rows
from bubblewatch.engine.pipeline import Pipeline
from bubblewatch.engine.ticks.buffers import CLOSED
from bubblewatch.engine.ticks.screening import NO_CLOCK, is_valid_price


def closed_bars(
    pipeline: Pipeline, slot: int, width: int, ts: Integers, closes: Floats, factors: Floats
) -> Rows:
    """`CLOSED` rows from closing prices, their times and their adjustment factors."""
    rules = pipeline.rules[pipeline.table.screens["profile"][slot]]
    length, offsets = int(pipeline.widths[width]), pipeline.midnights[rules["zone"]]
    closed = np.zeros(len(ts), CLOSED)
    closed["slot"], closed["width"], closed["received"] = slot, width, NO_CLOCK
    bars = closed["bar"]
    periods = np.array([period_of(t, length, offsets) if length else (t, t) for t in ts.tolist()], np.int64)
    bars["start"], bars["end"] = periods.reshape(-1, 2).T
    bars["ticks"], bars["adjustment"] = 1, factors
    bars["ts"] = bars["first_ts"] = ts
    bars["open"] = bars["high"] = bars["low"] = bars["close"] = closes
    return closed


def retrain(
    pipeline: Pipeline,
    slot: int,
    width: int,
    ts: Integers,
    closes: Floats,
    factors: Floats,
    *,
    silent: bool = True,
) -> None:
    """Start the track again from these bars, leaving out those up to the last price that its scale refuses."""
    levels = int(pipeline.rules["levels"][pipeline.table.screens["profile"][slot]])
    first = max(
        (i + 1 for i, close in enumerate(closes.tolist()) if not is_valid_price(close, levels)), default=0
    )
    pipeline.table.clear_track(slot, width)
    pipeline.assess(
        closed_bars(pipeline, slot, width, ts[first:], closes[first:], factors[first:]), silent=silent
    )


def backfill(
    pipeline: Pipeline,
    slot: int,
    width: int,
    ts: Integers,
    closes: Floats,
    factors: Floats,
    *,
    alerts: bool = False,
) -> int:
    """Put history in front of whatever the track has seen. Returns the bars added: none once it is trained.

    A trained track is left alone. One in training may have announced a run-up or sell-off: that goes on under
    its id if the longer history has it too, and otherwise ends as dropped.
    With `alerts`, a track that has seen nothing raises the alerts that it would have raised live.
    """
    table = pipeline.table
    screen, track, open_bars = table.screens[slot], table.tracks.rows[slot, width], table.bars[slot, width]
    rules = pipeline.rules[screen["profile"]]
    valid = all(is_valid_price(close, int(rules["levels"])) for close in closes.tolist())
    if not (
        valid and ((factors >= 1e-12) & (factors <= 1e12)).all() and ((ts >= EARLIEST) & (ts <= LATEST)).all()
    ):
        raise InputError("history holds an invalid time, price or adjustment")
    history = closed_bars(pipeline, slot, width, ts, closes, factors)["bar"]
    if (np.diff(history["start"]) <= 0).any():
        raise InputError("history must hold one closing price a bar, oldest first")
    if track["bars"] > min(rules["design"]["training"], LOOKBACK):
        return 0
    live_ts, live_closes = _bars_seen(pipeline, slot, width)
    opened = [open_bars[bar]["start"] for bar in ("previous", "current") if open_bars[bar]["ticks"]]
    history = history[history["end"] <= min([*live_ts[:1], *opened, FOREVER])]
    if len(history) == 0:
        return 0
    if len(live_ts):  # the live closes are on today's basis, and history is on the basis before them
        history = np.concatenate(
            [history, closed_bars(pipeline, slot, width, live_ts, live_closes, np.ones(len(live_ts)))["bar"]]
        )
        history["adjustment"][-len(live_ts)] = track["basis"]
    silent = not alerts or len(live_ts) > 0
    before = table.tracks.rows[slot, width].copy()
    retrain(pipeline, slot, width, history["ts"], history["close"], history["adjustment"], silent=silent)
    if not carry_move_over(before, table.tracks.rows[slot, width]):
        pipeline.drop_episode(slot, pipeline.labels[width], before)
    open_bars["closed_until"] = max(open_bars["closed_until"], history["end"][-1])
    if (
        history["ts"][-1] > screen["newest"]
    ):  # so that the first live tick is screened against the latest price
        moves = np.abs(np.diff(history["close"][-21:]))
        screen["accepted"], screen["newest"], screen["price"] = (
            len(history),
            history["ts"][-1],
            history["close"][-1],
        )
        screen["moves"], screen["usual_move"] = (
            np.count_nonzero(moves),
            moves.sum() / max(np.count_nonzero(moves), 1),
        )
    table.touched[slot] = True
    return len(history) - len(live_ts)


def carry_move_over(before: Row, after: Row) -> bool:
    """Let a retrained track go on with the move that it had announced, if it has one open that way."""
    told, found = before["move"], after["move"]
    if not (told["direction"] and told["announced"] and told["direction"] == found["direction"]):
        return False
    for name in ("announced", "opened_at", "critical"):
        found[name] = told[name]
    return True


def _bars_seen(pipeline: Pipeline, slot: int, width: int) -> tuple[Integers, Floats]:
    """Times and closes of a track too young for its rings to have wrapped, to a millionth of each step."""
    tracks = pipeline.table.tracks
    track, count = tracks.rows[slot, width], int(tracks.rows["bars"][slot, width])
    levels = np.cumsum(tracks.steps[slot, width, :count], dtype=np.float64)
    behind = levels - levels[-1:]
    if pipeline.rules["levels"][pipeline.table.screens["profile"][slot]]:
        return tracks.times[slot, width, :count].copy(), track["close"] + behind * track["basis"]
    return tracks.times[slot, width, :count].copy(), track["close"] * np.exp(behind)
