import numpy as np
import pytest

from bubblewatch.engine import sample_risk
from bubblewatch.engine.risk.tail_risk import TAIL_FIGURES
from tests.engine.driving import Drive, bar_number, calm, noise, priced

# Volatility swells and ebbs twice about a small steady gain, so each figure wanders across its limit.
STEPS = calm(1600) * (1.5 + np.sin(np.arange(1600) / 120)) + 0.2


def limit_alerts(steps=STEPS, **settings):
    drive = Drive(risk_window=100, **settings).run(priced(steps))
    return drive.assessed["risk"], [alert for alert in drive.alerts if alert.kind.startswith("risk_limit")]


@pytest.mark.parametrize("hysteresis", [0.0, 0.2])
@pytest.mark.parametrize(("name", "limit"), [("as_index", 0.06), ("required_capital", 0.3), ("epm", 0.03)])
def test_limits_follow_a_latch(name, limit, hysteresis):
    risk, alerts = limit_alerts(
        limit_hysteresis=hysteresis, **{f"{'min' if name == 'epm' else 'max'}_{name}": limit}
    )
    index = np.where(risk["observations"] > 0, risk["as_index"], np.nan)
    figures = {"as_index": index, "required_capital": np.log(100) * index, "epm": risk["mean"] / index}[name]
    beyond = (figures / limit - 1) * (-1 if name == "epm" else 1)
    expected, breached = [], False
    for t in range(101, len(figures)):
        if (beyond[t] > (-hysteresis if breached else 0)) != breached:
            breached = not breached
            expected.append((t, "risk_limit" if breached else "risk_limit_cleared"))
    assert len(expected) >= 4 and [(bar_number(alert.ts), alert.kind) for alert in alerts] == expected
    (reading,) = alerts[0].detectors
    assert (reading.name, reading.statistic, reading.boundary) == (
        name,
        pytest.approx(figures[expected[0][0]]),
        limit,
    )


def test_hysteresis_stops_the_flapping():
    counts = [len(limit_alerts(max_as_index=0.06, limit_hysteresis=share)[1]) for share in (0, 0.3)]
    assert counts[0] > 2 * counts[1] > 0


def test_a_losing_window_breaches_every_limit_and_one_without_a_loss_clears_them():
    steps = np.r_[calm(150) - 0.1, np.abs(noise(100))]
    _, alerts = limit_alerts(steps, max_as_index=1e-12, min_epm=1e12)
    assert [alert.kind for alert in alerts] == ["risk_limit"] * 2 + ["risk_limit_cleared"] * 2
    assert len({alert.id for alert in alerts}) == 4
    assert "not positive" in alerts[0].message and alerts[0].detectors[0].statistic is None


def test_flat_prices_breach_nothing():
    assert limit_alerts(np.zeros(300), max_as_index=0.01, min_epm=1)[1] == []


@pytest.mark.parametrize(
    ("name", "limit"),
    [("volatility", 0.016), ("drawdown", 0.04), ("value_at_risk", 0.04), ("expected_shortfall", 0.055)],
)
def test_tail_limits_follow_a_latch_from_the_first_figure(name, limit):
    risk, alerts = limit_alerts(**{f"max_{name}": limit})
    expected, breached = [], False
    for t, figure in enumerate(risk[name]):
        if (figure > limit * (0.8 if breached else 1)) != breached:
            breached = not breached
            expected.append((t, "risk_limit" if breached else "risk_limit_cleared", figure))
    assert len(expected) >= 4
    assert [(bar_number(it.ts), it.kind, getattr(it.risk, name)) for it in alerts] == expected


@pytest.mark.parametrize(
    ("drift", "kinds"), [(0.01, []), (-0.01, []), (-0.5, ["risk_limit"]), (0.5, ["risk_limit"])]
)
def test_an_index_limit_can_leave_out_means_that_are_near_zero(drift, kinds):
    steps = calm(400) + drift
    assert limit_alerts(steps, max_as_index=0.002)[1]
    assert [alert.kind for alert in limit_alerts(steps, max_as_index=0.002, as_limit_t_ratio=2)[1]] == kinds


def test_a_sample_has_the_tail_figures_of_the_monitor():
    live = Drive(var_level=0.975).run(priced(STEPS)).status().risk
    sample = sample_risk(np.expm1(STEPS / 100), var_level=0.975)
    names = (*TAIL_FIGURES, "var_level")
    assert [getattr(sample, it) for it in names] == pytest.approx(
        [getattr(live, it) for it in names], rel=1e-6
    )
