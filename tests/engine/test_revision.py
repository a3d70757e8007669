"""The rules' behaviour is pinned to the engine's revision, which every bar records."""

import hashlib

import numpy as np
import pytest

from bubblewatch.engine.revision import REVISION
from tests.engine.driving import DAY, MINUTE, START, Drive, times

# If the rules have changed, raise REVISION and add a line. Never edit one that a release has had.
BEHAVIOURS = {1: "979896d95ff1f1df"}
RULES = {"move_sensitivity": 1, "shock_sensitivity": 1, "max_drawdown": 0.3, "max_as_index": 0.5}
RISK_FIGURES = ("as_index", "epm", "volatility", "drawdown", "value_at_risk", "expected_shortfall")


def markets(**changes):
    """Daily closes from calm to wild, with runs, jumps and splits, and trades with bursts of every strength."""
    rng = np.random.RandomState(0)  # whose stream numpy never changes
    overrides = [{"match": "D0", "mode": "classic"}, {"match": "D1", "levels": True}]
    drive = Drive(**RULES | {"bars": ["1h", "1d"], "symbols": overrides} | changes)
    for number, volatility in enumerate(np.geomspace(0.004, 0.06, 12)):
        drift = np.repeat(rng.choice([0, 0, 0.6, -0.6], 30), 50)
        prices = 100 * np.exp(np.cumsum(volatility * (rng.standard_t(3, 1500) + drift)))
        prices[900:] /= 4
        drive.ticks(times(1500, DAY), prices, symbol=f"D{number}", size=rng.lognormal(0, 0.3, 1500))
    for number, burst in enumerate(range(60, 300, 20)):
        gaps = np.r_[rng.exponential(MINUTE / 2, 1000), rng.exponential(40, burst)]
        steps = np.r_[rng.normal(0, 0.001, 1000), np.full(burst, (-1) ** number * 0.001)]
        drive.ticks(START + np.cumsum(gaps), 100 * np.exp(np.cumsum(steps)), symbol=f"T{number}", size=1)
    return drive.flush()


def behaviour(drive):
    """To six digits, since the last ones depend on the processor. Wording is left out."""
    figures = []
    for alert in drive.alerts:
        figures += [alert.id, alert.severity, alert.started_at, alert.outcome, alert.run_up, alert.usual_days]
        figures += [alert.volume_ratio, *(getattr(alert.risk, name) for name in RISK_FIGURES)]
        figures += [part for it in alert.detectors for part in (it.name, it.statistic, it.boundary)]
    text = " ".join(f"{it:.5e}" if isinstance(it, float) else str(it) for it in figures)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def test_the_rules_behave_as_their_revision_says():
    drive = markets()
    assert {"bubble", "crash", "runup", "selloff", "shock", "surge", "risk_limit", "suspected_split"} <= {
        *drive.kinds
    }
    assert set(drive.assessed["revision"]) == {REVISION} == {max(BEHAVIOURS)}
    assert behaviour(drive) == BEHAVIOURS[REVISION], (
        "a rule has changed: raise REVISION in engine/revision.py"
    )


@pytest.mark.parametrize("name", ["move_sensitivity", "shock_sensitivity", "surge_sensitivity"])
def test_a_threshold_that_moves_by_a_hundredth_shows(name):
    assert behaviour(markets(**{name: 1.01})) != BEHAVIOURS[REVISION]
