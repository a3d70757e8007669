import numpy as np
import pytest
from scipy import stats

from bubblewatch.batch.panel import Coefficients
from bubblewatch.engine.errors import InputError

NAMES = ("alpha", "Mkt-RF", "age[a, b=1]", "age[a, b=1]:Mkt-RF")
FIT = Coefficients(NAMES, np.array([1.0, 2.0, 3.0, 4.0]), np.diag([1.0, 4.0, 9.0, 16.0]))


@pytest.mark.parametrize(
    ("terms", "estimate", "variance"),
    [
        ("alpha-Mkt-RF", -1, 5),
        (" -0.5 * Mkt-RF + 1e1*alpha - 1", 8, 101),
        ("age[a, b=1]:Mkt-RF + Mkt-RF", 6, 20),
        ({"alpha": 2, "Mkt-RF": 1}, 4, 8),
    ],
)
def test_combinations_of_names_that_hold_operators(terms, estimate, variance):
    found = FIT.combination(terms)
    assert (found.estimate, found.std_error**2) == pytest.approx((estimate, variance))
    assert found.pvalue == pytest.approx(2 * stats.norm.sf(abs(found.t)))
    assert (found.lower, found.upper) == pytest.approx(stats.norm.interval(0.95, estimate, variance**0.5))


def test_wald_reads_lists_and_equations():
    test = FIT.wald("age[a, b=1], Mkt-RF = alpha - 2")
    assert (test.null, test.df) == ("age[a, b=1] = 0, Mkt-RF = alpha - 2", 2)
    assert (test.statistic, test.pvalue) == pytest.approx((1 + 9 / 5, stats.chi2.sf(2.8, 2)))


def test_degrees_of_freedom_give_t_and_f():
    fit = Coefficients(NAMES, FIT.estimates, FIT.covariance, residual_df=7)
    assert fit["alpha"].pvalue == pytest.approx(2 * stats.t.sf(1, 7))
    assert fit.wald(["alpha", "Mkt-RF"]).pvalue == pytest.approx(stats.f.sf(1, 2, 7))


def test_a_singular_covariance_gives_a_reason():
    fit = Coefficients(NAMES, FIT.estimates, np.ones((4, 4)))
    assert fit.wald("alpha, Mkt-RF").statistic is None
    assert fit.combination("alpha - Mkt-RF").reason


@pytest.mark.parametrize(
    "null", ["", "beta", "alphas", "alpha +", "2 alpha", "3", "alpha = 1 = 2", "alpha, 2*alpha"]
)
def test_what_cannot_be_tested_is_refused(null):
    with pytest.raises(InputError):
        FIT.wald(null)
