"""Alerts, built from the events that the kernels log."""

import hashlib
import math
from typing import Any

from bubblewatch.engine.detectors.ensemble import NAMES
from bubblewatch.engine.detectors.readings import boundary
from bubblewatch.engine.episodes.lifecycle import OUTCOMES
from bubblewatch.engine.numerics.periods import to_datetime
from bubblewatch.engine.numerics.rows import UP, Row, named
from bubblewatch.engine.records import Alert, Direction, Reading, Risk
from bubblewatch.engine.risk.aumann_serrano import describe_risk
from bubblewatch.engine.risk.limits import LIMITS
from bubblewatch.engine.settings import Profile
from bubblewatch.engine.state.track import BREACHED, CLEARED, ENDED, ESCALATED, OPENED


def alert_id(symbol: str, bar: str, kind: str, ts: int) -> str:
    return hashlib.sha256("\n".join((symbol, bar, kind, str(ts))).encode()).hexdigest()[:24]


def episode_kind(direction: int) -> str:
    return "bubble" if direction == UP else "crash"


def direction_name(direction: int) -> Direction:
    return "up" if direction == UP else "down"


def run_up(gained: float, profile: Profile) -> float:
    """A fraction of the starting price (0.5 is +50%), or for levels a change in price."""
    return gained if profile.levels else math.expm1(min(gained, 700.0))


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
        particulars = _of_split(float(event["bar"]["suspected_split"]))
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
        **particulars,
    )


def _of_episode(event: Row, symbol: str, bar: str, profile: Profile, rules: Row) -> dict[str, Any]:
    episode = event["episode"]
    direction, started_at = int(episode["direction"]), to_datetime(int(episode["started_at"]))
    name, change = episode_kind(direction), run_up(float(episode["gained"]), profile)
    since = f"{started_at:%Y-%m-%d %H:%M} UTC" if bar.endswith(("s", "m", "h")) else f"{started_at:%Y-%m-%d}"
    run = f"{change:+.4g} since {since}" if profile.levels else f"{change:+.1%} since {since}"
    outcome = OUTCOMES[event["detail"]]
    kind, severity, level, firing, message = {
        OPENED: (name, "warning", "alert", direction, f"{name}, {run}"),
        ESCALATED: ("escalated", "critical", "critical", direction, f"{name} now critical, {run}"),
        ENDED: (f"{name}_ended", "info", "alert", 0, f"{name} ended ({outcome}), {run}"),
    }[int(event["kind"])]
    # An episode from a backfill is announced on the first live bar, when no detector need be firing.
    detectors = describe_readings(event["readings"], rules[level], firing)
    return {
        "kind": kind,
        "severity": severity,
        "detectors": detectors or describe_readings(event["readings"], rules[level]),
        "message": message,
        "started_at": started_at,
        "episode": alert_id(symbol, bar, name, int(episode["opened_at"])),
        "direction": direction_name(direction),
        "run_up": change,
        "peak_at": to_datetime(int(episode["peak_at"])),
        "peak_price": float(episode["peak_price"]),
        "outcome": outcome,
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


def _of_split(ratio: float) -> dict[str, Any]:
    terms = f"{ratio:g}-for-1" if ratio > 1 else f"1-for-{1 / ratio:g}"
    return {
        "kind": "suspected_split",
        "severity": "info",
        "detectors": (),
        "message": f"the price jumped like an unannounced {terms} split, which is left out of its returns",
    }
