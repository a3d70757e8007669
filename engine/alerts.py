"""Alerts, built from the events that the kernels log."""

import hashlib
import math
from typing import Any

import numpy as np

from bubblewatch.engine.detectors.ensemble import NAMES
from bubblewatch.engine.detectors.readings import boundary
from bubblewatch.engine.episodes.lifecycle import BURST, OUTCOMES, REBOUNDED
from bubblewatch.engine.kinds import EXPLOSIVE, KINDS, LARGE_MOVE, find_kind
from bubblewatch.engine.numerics.periods import to_datetime
from bubblewatch.engine.numerics.rows import UP, Row, named
from bubblewatch.engine.records import Alert, Direction, Reading, Risk
from bubblewatch.engine.risk.aumann_serrano import describe_risk
from bubblewatch.engine.risk.limits import LIMITS
from bubblewatch.engine.settings import Profile
from bubblewatch.engine.state.track import BREACHED, CLEARED, ENDED, ESCALATED, OPENED

_OPENING = {
    (family == LARGE_MOVE, direction): find_kind(family, "opened", direction).name
    for family in (EXPLOSIVE, LARGE_MOVE)
    for direction in ("up", "down")
}


def alert_id(symbol: str, bar: str, kind: str, ts: int) -> str:
    return hashlib.sha256("\n".join((symbol, bar, kind, str(ts))).encode()).hexdigest()[:24]


def episode_kind(direction: int, large: bool = False) -> str:
    return _OPENING[bool(large), direction_name(direction)]


def direction_name(direction: int) -> Direction:
    return "up" if direction == UP else "down"


def run_up(gained: float, profile: Profile) -> float:
    """A fraction of the starting price (0.5 is +50%), or for levels a change in price."""
    return gained if profile.levels else math.expm1(min(gained, 700.0))


def known(figure: float) -> float | None:
    return None if math.isnan(figure) else float(figure)


def day_figures(row: Row, profile: Profile) -> dict[str, Any]:
    """The fields that every kind of alert has about the day, from an `EVENT` or a `SIGNAL`."""
    return {
        "day_move": known(run_up(float(row["day_move"]), profile)),
        "usual_days": known(row["usual_days"]),
        "volume_ratio": known(row["volume_ratio"]),
    }


def describe_readings(readings: Row, boundaries: Row, firing: int = 0) -> tuple[Reading, ...]:
    """All that have something to read, or with `firing` those over their boundary in that direction."""
    return tuple(
        Reading(name, it["statistic"], float(boundary(it, b)), direction_name(it["direction"]))
        for name, it, b in zip(NAMES, named(readings), boundaries.tolist(), strict=True)
        if it["direction"] and (not firing or (it["direction"] == firing and it["score"] > b))
    )


def build_alert(event: Row, symbol: str, bar: str, profile: Profile, rules: Row) -> Alert:
    ts, risk = int(event["bar"]["ts"]), describe_risk(event["risk"], profile.ruin_probability)
    if event["kind"] in (OPENED, ESCALATED, ENDED):
        particulars = _of_episode(event, symbol, bar, profile, rules)
    elif event["kind"] in (BREACHED, CLEARED):
        particulars = _of_limit(event, risk, rules)
    else:
        particulars = _of_split(event)
    limit = f":{LIMITS[event['detail']]}" if event["kind"] in (BREACHED, CLEARED) else ""
    particulars["message"] = f"{symbol} ({bar} bars): {particulars['message']}"
    return Alert(
        id=alert_id(symbol, bar, particulars["kind"] + limit, ts),
        symbol=symbol,
        bar=bar,
        ts=to_datetime(ts),
        price=float(event["bar"]["close"]),
        risk=risk,
        desk=profile.desk,
        **day_figures(event, profile),
        **particulars,
    )


def spell_price(price: float) -> str:
    return np.format_float_positional(
        price, precision=6 if abs(price) < 1e4 else 8, fractional=False, trim="-"
    )


def spell_change(change: float, profile: Profile) -> str:
    return f"{change:+.4g}" if profile.levels else f"{change:+,.1%}"


def _ending(event: Row, profile: Profile) -> str:
    """Such as `peaked at 347.51, now 44% below`."""
    episode, close = event["episode"], float(event["bar"]["close"])
    peak, rose = float(episode["peak_price"]), episode["direction"] == UP
    gap = abs(close - peak) / (1.0 if profile.levels or peak <= 0 else peak)
    apart = f"{gap:.4g}" if profile.levels else f"{gap:,.0%}" if gap >= 0.095 else f"{gap:.1%}"
    outcome = OUTCOMES[REBOUNDED if event["detail"] == BURST and not rose else event["detail"]]
    turned, side = ("peaked", "below") if rose else ("bottomed", "above")
    return f"ended ({outcome}): {turned} at {spell_price(peak)}, now {apart} {side};"


def _trigger(event: Row, profile: Profile) -> tuple[Reading, ...]:
    """The move that was large, and what it had to exceed: both positive, in the units of `run_up`."""
    trigger, direction = event["trigger"], int(event["episode"]["direction"])
    name = dict(enumerate(profile.move_rules, 1)).get(int(trigger["rule"]), "large_move")
    moved, threshold = (abs(run_up(direction * float(trigger[it]), profile)) for it in ("moved", "threshold"))
    return (Reading(name, moved, threshold, direction_name(direction)),)


def _of_episode(event: Row, symbol: str, bar: str, profile: Profile, rules: Row) -> dict[str, Any]:
    episode, large = event["episode"], bool(event["large"])
    direction, started_at = int(episode["direction"]), to_datetime(int(episode["started_at"]))
    name, change = episode_kind(direction, large), run_up(float(episode["gained"]), profile)
    since = f"{started_at:%Y-%m-%d %H:%M} UTC" if bar.endswith(("s", "m", "h")) else f"{started_at:%Y-%m-%d}"
    family, way = KINDS[name].family, direction_name(direction)
    title, level, firing = KINDS[name].title, "critical" if episode["critical"] else "alert", direction
    severity = "critical" if episode["critical"] else "warning"
    if event["kind"] == OPENED:
        kind, news = name, f"extreme {title}," if episode["critical"] else f"{title},"
    elif event["kind"] == ESCALATED:
        kind, news = find_kind(family, "escalated", way).name, f"{title} now critical,"
    else:
        kind, news = find_kind(family, "ended", way).name, f"{title} {_ending(event, profile)}"
        severity, level, firing = "info", "alert", 0
    message = f"{news} {spell_change(change, profile)} since {since}"
    if event["kind"] == ENDED:  # the whole move, not what is left of it
        whole = spell_change(run_up(float(episode["peak_gained"]), profile), profile)
        message = f"{news} {whole} from {since} to the {'peak' if direction == UP else 'low'}"
    if large:
        detectors = _trigger(event, profile) if firing else ()
        message += "".join(f" (rule: {it.name})" for it in detectors if it.name in profile.move_rules)
    else:  # an episode from a backfill is announced on the first live bar, when no detector need be firing
        detectors = describe_readings(event["readings"], rules[level], firing)
        detectors = detectors or describe_readings(event["readings"], rules[level])
    return {
        "kind": kind,
        "severity": severity,
        "detectors": detectors,
        "message": message,
        "started_at": started_at,
        "episode": alert_id(symbol, bar, name, int(episode["opened_at"])),
        "direction": way,
        "run_up": change,
        "peak_at": to_datetime(int(episode["peak_at"])),
        "peak_price": float(episode["peak_price"]),
        "outcome": OUTCOMES[event["detail"]],
    }


def _of_limit(event: Row, risk: Risk, rules: Row) -> dict[str, Any]:
    name, limit = LIMITS[event["detail"]], float(rules["limits"][event["detail"]])
    figure, breached = getattr(risk, name), event["kind"] == BREACHED
    now = f"is undefined, as {risk.reason}" if figure is None else f"is {figure:.4g}"
    verdict = f"breaches its limit of {limit:g}" if breached else "is within its limit again"
    return {
        "kind": "risk_limit" if breached else "risk_limit_cleared",
        "severity": "warning" if breached else "info",
        "detectors": () if math.isnan(limit) else (Reading(name, figure, limit),),
        "message": f"{name} {verdict}: it {now}",
    }


def spell_split(ratio: float, before: float, after: float) -> str:
    terms = f"{ratio:g}-for-1" if ratio > 1 else f"1-for-{1 / ratio:g}"
    return (
        f"the price moved {after / before - 1:+,.1%}, from {spell_price(before)} to {spell_price(after)}, like an "
        f"unannounced {terms} split. It is left out of returns and risk: overrule that if the move was real"
    )


def _of_split(event: Row) -> dict[str, Any]:
    bar = event["bar"]
    message = spell_split(float(bar["suspected_split"]), float(event["previous_close"]), float(bar["close"]))
    return {"kind": "suspected_split", "severity": "warning", "detectors": (), "message": message}
