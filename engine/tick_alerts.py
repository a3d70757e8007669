"""Alerts that a tick raises at once, built from the signals that the kernels log."""

from typing import Any

from bubblewatch.engine.alerts import (
    alert_id,
    day_figures,
    direction_name,
    known,
    run_up,
    spell_change,
    spell_price,
    spell_split,
)
from bubblewatch.engine.detectors.surges import RATE_MULTIPLE
from bubblewatch.engine.numerics.periods import DAY, to_datetime
from bubblewatch.engine.numerics.rows import UP, Row, named
from bubblewatch.engine.records import Alert, Reading, Risk
from bubblewatch.engine.settings import Profile
from bubblewatch.engine.ticks.signals import CROSSING, POSSIBLE_SPLIT, SHOCK, SURGE

_LONG_WEEKEND = 5 * DAY


def build_tick_alert(row: Row, symbol: str, bar: str, profile: Profile, risk: Risk) -> Alert:
    """From a `SIGNAL` row. Its id is the same at any bar widths, and one millisecond can hold several."""
    signal = named(row)
    particulars = _PARTICULARS[signal["kind"]](signal, profile)
    particulars["message"] = f"{symbol}: {particulars['message']}"
    which = f"{particulars['kind']}:{particulars.get('level_id') or signal['price']!r}"
    return Alert(
        id=alert_id(symbol, "tick", which, signal["ts"]),
        symbol=symbol,
        bar=bar,
        ts=to_datetime(signal["ts"]),
        price=signal["price"],
        severity="critical" if signal["critical"] else "warning",
        risk=risk,
        desk=profile.desk,
        direction=direction_name(signal["direction"]),
        previous_close=known(signal["previous_close"]),
        **day_figures(signal, profile),
        **particulars,
    )


def _times(ratio: float) -> str:
    return f"{ratio:,.0f}" if ratio >= 9.95 else f"{ratio:.1f}"


def _day_move(signal: Row, profile: Profile) -> str:
    """Such as `-8.1% today`. A close from before a long weekend is named by its date."""
    is_recent = signal["ts"] - signal["closed_at"] <= _LONG_WEEKEND
    since = "today" if is_recent else f"since {to_datetime(signal['closed_at']):%Y-%m-%d}"
    return f"{spell_change(run_up(signal['day_move'], profile), profile)} {since}"


def _of_shock(signal: Row, profile: Profile) -> dict[str, Any]:
    direction, change = signal["direction"], run_up(signal["day_move"], profile)
    needed = abs(run_up(direction * signal["threshold"], profile))
    message = f"shock, {_day_move(signal, profile)} at {spell_price(signal['price'])}"
    if known(signal["usual_days"]):
        message += f", {_times(signal['usual_days'])} times its usual day"
    if volume := known(signal["volume_ratio"]):
        share = (
            f"{_times(volume)} times"
            if volume >= 1
            else f"{volume:.0%} of"
            if volume >= 0.01
            else "under 1% of"
        )
        message += f", on {share} a usual day's volume so far"
    reading = Reading("shock", abs(change), needed, direction_name(direction))
    return {"kind": "shock", "detectors": (reading,), "message": message}


def _of_surge(signal: Row, profile: Profile) -> dict[str, Any]:
    trades, volume = signal["trade_ratio"], known(signal["volume_ratio"])
    change, needed = run_up(signal["surge_move"], profile), RATE_MULTIPLE / profile.surge_sensitivity
    by_volume = volume is not None and trades < needed <= volume
    message = f"surge, {spell_change(change, profile)} within a minute at {spell_price(signal['price'])}, on "
    message += "" if by_volume else f"{_times(trades)} times the usual trades{' and ' * (volume is not None)}"
    message += "" if volume is None else f"{_times(volume)} times the usual volume"
    reading = Reading("surge", volume if by_volume else trades, needed, direction_name(signal["direction"]))
    return {
        "kind": "surge",
        "detectors": (reading,),
        "message": message,
        "surge_move": change,
        "trade_ratio": trades,
    }


def _of_crossing(signal: Row, profile: Profile) -> dict[str, Any]:
    level, direction = signal["threshold"], signal["direction"]
    message = (
        f"{'above' if direction == UP else 'below'} {spell_price(level)}, at {spell_price(signal['price'])}"
    )
    if known(signal["day_move"]) is not None:
        message += f", {_day_move(signal, profile)}"
    return {
        "kind": "level",
        "detectors": (Reading("level", signal["price"], level, direction_name(direction)),),
        "message": message,
        "level": level,
        "level_id": signal["level_id"],
    }


def _of_split(signal: Row, profile: Profile) -> dict[str, Any]:
    message = spell_split(signal["threshold"], signal["last_price"], signal["price"])
    return {"kind": "possible_split", "detectors": (), "message": message}


_PARTICULARS = {SHOCK: _of_shock, SURGE: _of_surge, CROSSING: _of_crossing, POSSIBLE_SPLIT: _of_split}
