"""Training a track from history, without alerts."""

import math

import numpy as np

from bubblewatch.engine.detectors.backward_cusum import LOOKBACK
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.periods import DAY, EARLIEST, FOREVER, LATEST, NEVER, period_of
from bubblewatch.engine.numerics.rows import Floats, Integers, Row, Rows
from bubblewatch.engine.pipeline import NO_SIGNALS, Pipeline
from bubblewatch.engine.state.symbol_table import BLANK_SCREEN
from bubblewatch.engine.ticks.buffers import CLOSED, SIGNAL
from bubblewatch.engine.ticks.screening import NO_CLOCK, is_valid_price
from bubblewatch.engine.ticks.signals import follow_closes


def closed_bars(
    pipeline: Pipeline,
    slot: int,
    width: int,
    ts: Integers,
    closes: Floats,
    factors: Floats,
    volumes: Floats | None = None,
) -> Rows:
    """`CLOSED` rows from closing prices, their times, their adjustment factors and their volumes."""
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
    bars["volume"] = (
        np.nan if volumes is None else np.where((volumes >= 0) & (volumes <= 1e30), volumes, np.nan)
    )
    closed["day_move"] = closed["usual_days"] = np.nan
    return closed


def retrain(
    pipeline: Pipeline,
    slot: int,
    width: int,
    ts: Integers,
    closes: Floats,
    factors: Floats,
    volumes: Floats | None = None,
    *,
    silent: bool = True,
) -> None:
    """Start the track again from these bars, leaving out those up to the last price that its scale refuses."""
    levels = int(pipeline.rules["levels"][pipeline.table.screens["profile"][slot]])
    first = max(
        (i + 1 for i, close in enumerate(closes.tolist()) if not is_valid_price(close, levels)), default=0
    )
    pipeline.table.clear_track(slot, width)
    closed = closed_bars(pipeline, slot, width, ts, closes, factors, volumes)[first:]
    shocks = NO_SIGNALS
    if not silent and pipeline.widths[width] <= DAY:
        is_widest = not (
            pipeline.widths[width + 1 :] <= DAY
        ).any()  # or each width would tell of the same day
        shocks = np.zeros(len(closed) * is_widest, SIGNAL)
        shocks = shocks[: _follow(pipeline, slot, BLANK_SCREEN.copy()[()], closed, shocks)]
    pipeline.assess(closed, silent=silent, signals=shocks, width=width)


def _follow(pipeline: Pipeline, slot: int, screen: Row, closed: Rows, shocks: Rows = NO_SIGNALS) -> int:
    """Take these bars through the days of `screen`, under the settings of the symbol in `slot`."""
    rules = pipeline.rules[pipeline.table.screens["profile"][slot]]
    last = int(screen["newest"]), float(screen["price"])
    return follow_closes(screen["day"], rules, pipeline.midnights[rules["zone"]], *last, closed, shocks)


def learn_days(pipeline: Pipeline, slot: int, width: int, closed: Rows) -> None:
    """Take from `CLOSED` bars of that width whatever they know better: the usual day, and the last close.

    Of each they need the time, close, adjustment and volume.
    """
    screen, past = pipeline.table.screens[slot], BLANK_SCREEN.copy()[()]
    day, bars, rules = screen["day"], closed["bar"], pipeline.rules[screen["profile"]]
    if len(bars) == 0 or pipeline.widths[width] > DAY:
        return
    if day["end"] == NEVER and screen["accepted"]:  # its ticks came under a release that kept no days
        day["start"], day["end"] = period_of(int(screen["newest"]), DAY, pipeline.midnights[rules["zone"]])
    _follow(pipeline, slot, past, closed)
    since = _adjustment_since(pipeline, slot, width, int(bars["ts"][-1]))
    usual = past["day"]["usual"] * (since if rules["levels"] else 1.0)
    if past["day"]["days"] > day["days"] and np.isfinite(usual):
        day["days"], day["usual"] = past["day"]["days"], usual
    if past["day"]["volume_days"] > day["volume_days"] and np.isfinite(since):
        day["volume_days"], day["usual_volume"] = (
            past["day"]["volume_days"],
            past["day"]["usual_volume"] / since,
        )
    last = int(np.searchsorted(bars["ts"], day["start"])) - 1
    if last >= 0 and day["closed_at"] < bars["ts"][last] and np.isfinite(since):
        day["close"] = bars["close"][last] * bars["adjustment"][last + 1 :].prod() * since
        day["closed_at"] = bars["ts"][last]
    screen["floor"] = np.inf
    pipeline.table.touched[slot] = True


def _adjustment_since(pipeline: Pipeline, slot: int, width: int, ts: int) -> float:
    """What puts a price of that time on today's basis; NaN if bars that have closed since may hide some of it."""
    table = pipeline.table
    if table.screens["adjusted_at"][slot] <= ts:
        return 1.0
    if table.tracks.rows["ts"][slot, width] != ts:
        return math.nan
    bars = table.bars[slot, width]
    unclosed = (bars[name]["adjustment"] for name in ("previous", "current") if bars[name]["ticks"])
    return float(bars["adjustment"] * math.prod(unclosed))


def backfill(
    pipeline: Pipeline,
    slot: int,
    width: int,
    ts: Integers,
    closes: Floats,
    factors: Floats,
    volumes: Floats | None = None,
    *,
    alerts: bool = False,
) -> int:
    """Put history in front of whatever the track has seen. Returns the bars added: none once it is trained.

    A trained track is left alone. One in training may have announced a run-up or sell-off: that goes on under
    its id if the longer history has it too, and otherwise ends as dropped.
    With `alerts`, a track that has seen nothing raises the alerts that it would have raised live.
    """
    rules = pipeline.rules[pipeline.table.screens["profile"][slot]]
    valid = all(is_valid_price(close, int(rules["levels"])) for close in closes.tolist())
    if not (
        valid and ((factors >= 1e-12) & (factors <= 1e12)).all() and ((ts >= EARLIEST) & (ts <= LATEST)).all()
    ):
        raise InputError("history holds an invalid time, price or adjustment")
    closed = closed_bars(pipeline, slot, width, ts, closes, factors, volumes)
    if (np.diff(closed["bar"]["start"]) <= 0).any():
        raise InputError("history must hold one closing price a bar, oldest first")
    is_trained = pipeline.table.tracks.rows["bars"][slot, width] > min(rules["design"]["training"], LOOKBACK)
    added = 0 if is_trained else _put_in_front(pipeline, slot, width, closed, alerts=alerts)
    learn_days(pipeline, slot, width, closed)
    return added


def _put_in_front(pipeline: Pipeline, slot: int, width: int, closed: Rows, *, alerts: bool) -> int:
    table, history = pipeline.table, closed["bar"]
    screen, track, open_bars = table.screens[slot], table.tracks.rows[slot, width], table.bars[slot, width]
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
    retrain(
        pipeline,
        slot,
        width,
        history["ts"],
        history["close"],
        history["adjustment"],
        history["volume"],
        silent=silent,
    )
    if not carry_move_over(before, table.tracks.rows[slot, width]):
        pipeline.drop_episode(slot, pipeline.labels[width], before)
    open_bars["closed_until"] = max(open_bars["closed_until"], history["end"][-1])
    if (
        history["ts"][-1] > screen["newest"]
    ):  # so that the first live tick is screened against the latest price
        if pipeline.widths[width] <= DAY:
            times = closed["bar"]["ts"]
            _follow(pipeline, slot, screen, closed[(times > screen["newest"]) & (times <= history["ts"][-1])])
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
    if len(live_ts):  # together they are more days than either
        together = np.zeros(len(history), CLOSED)
        together["bar"] = history
        learn_days(pipeline, slot, width, together)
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
