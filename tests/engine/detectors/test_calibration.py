from functools import partial

import numpy as np
import pytest

from bubblewatch.engine import InputError, Settings
from bubblewatch.engine.detectors import calibration
from bubblewatch.engine.detectors.calibration import (
    PRESIMULATED,
    joint_boundaries,
    null_scores,
    simulate_boundaries,
)
from bubblewatch.engine.numerics.threads import map_in_threads


@pytest.mark.parametrize("mode", ["robust", "classic"])
def test_the_presimulated_boundaries_are_what_the_kernels_give(mode):
    target = Settings(mode=mode).target
    simulated, stored = simulate_boundaries(target), PRESIMULATED[target]
    assert simulated.alert + simulated.critical == pytest.approx(stored.alert + stored.critical, rel=1e-5)


def test_the_number_of_threads_changes_nothing(monkeypatch):
    runs = []
    for cores in (1, 5):
        monkeypatch.setattr(calibration, "map_in_threads", partial(map_in_threads, threads=cores))
        runs.append(null_scores(Settings().target, 8000))
    np.testing.assert_array_equal(*runs)


@pytest.mark.parametrize(
    "changes",
    [
        {"training_bars": 20, "horizon_multiple": 2, "alpha_bars": 50, "alpha": 0.2},
        {"training_bars": 30, "alpha_bars": 100, "detrend": True},
        {"training_bars": 20, "mode": "classic", "alpha": 0.1},
    ],
)
def test_boundaries_hold_their_levels_on_fresh_paths(changes):
    target = Settings(critical_alpha=0.01, **changes).target
    boundaries, fresh = calibration.calibrate(target), null_scores(target, 20_000, seed=1)
    for alpha, found in ((target.alpha, boundaries.alert), (0.01, boundaries.critical)):
        crossed = fresh > found
        rates = crossed.any(axis=1).mean() if target.mode == "robust" else crossed.mean(axis=0)
        # Short blocks of one path are correlated, which the factor 1.5 allows for.
        assert rates == pytest.approx(alpha, abs=3.5 * 1.5 * np.sqrt(alpha / 20_000 + alpha / 40_000))


def test_the_joint_level_is_shared_out_and_never_exceeded():
    scores = np.random.default_rng(0).standard_normal((20_000, 3))
    crossed = scores > joint_boundaries(scores, 0.05)
    assert 0.0498 <= crossed.any(axis=1).mean() <= 0.05
    assert crossed.sum(axis=0) / crossed[:, 2].sum() == pytest.approx(calibration.SHARES, abs=0.005)


def test_a_calibration_that_would_take_hours_is_refused():
    with pytest.raises(InputError, match="critical_alpha"):
        calibration.calibrate(Settings(critical_alpha=1e-5, alpha_bars=100_000).target)
