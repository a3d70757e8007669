"""The tests, the fixed-effects estimates and the verdict on their errors, from a long table."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import pandas as pd

from bubblewatch.batch.panel.covariance import FEW_PERIODS
from bubblewatch.batch.panel.dependence import DependenceTests, run_tests
from bubblewatch.batch.panel.grid import Grid, balanced_part, build_grid
from bubblewatch.batch.panel.layout import listing
from bubblewatch.batch.panel.within import FixedEffects, estimate_fixed_effects
from bubblewatch.batch.presentation import Result
from bubblewatch.engine.errors import InputError


@dataclass(frozen=True)
class ErrorVerdict(Result):
    """Which errors to `use` (None if the tests cannot tell), the tests that decided it, and why in words."""

    use: Literal["driscoll_kraay", "ordinary"] | None
    basis: tuple[str, ...]
    text: str


@dataclass(frozen=True)
class PanelDiagnostics(Result):
    """The `dependence` tests, the `fixed_effects` estimates, and the `verdict` on which errors to use."""

    y: str
    span: str
    dependence: DependenceTests
    fixed_effects: FixedEffects
    verdict: ErrorVerdict
    alpha: float

    @property
    def notes(self) -> tuple[str, ...]:
        return self.dependence.notes

    @property
    def warnings(self) -> tuple[str, ...]:
        excluded = self.dependence.excluded
        named = [f"Left out of the tests, for too few periods or no residuals: {listing(excluded)}."]
        return (*(named if excluded else ()), *self.fixed_effects.warnings)

    def to_frame(self) -> pd.DataFrame:
        """One row per test. The slopes are in `fixed_effects.to_frame()`."""
        return self.dependence.to_frame()


def dependence_tests(
    data: pd.DataFrame, *, y: str, x: str | Sequence[str] = (), entity: str, time: str, balance: bool = False
) -> DependenceTests:
    """Eight tests that the errors of y_it = α_i + x_it′β + u_it are independent across units (Homm 2012).

    On an unbalanced panel only CD and the two plain LM tests are defined.

    Args:
        data: One row a unit and period.
        y: The column to explain.
        x: The regressors' columns.
        entity: The column or index level of the units.
        time: That of the periods.
        balance: Test a balanced part of the panel, so that all tests are defined.

    >>> from bubblewatch.batch import dependence_tests, simulate_dependent_panel
    >>> data = simulate_dependent_panel(30, 40, "S2", rng=1)
    >>> found = dependence_tests(data, y="y", x=["x1", "x2"], entity="unit", time="period")
    >>> found.tests["cd_x_rho"].pvalue < 0.05
    True
    """
    return run_tests(_for_tests(build_grid(data, y, x, entity, time), balance))


def fixed_effects(
    data: pd.DataFrame, *, y: str, x: str | Sequence[str], entity: str, time: str, lags: int | None = None
) -> FixedEffects:
    """The within estimator with ordinary, Arellano (1987) and Driscoll-Kraay (1998) errors.

    Args:
        data: One row a unit and period.
        y: The column to explain.
        x: The regressors' columns.
        entity: The column or index level of the units.
        time: That of the periods.
        lags: How many periods apart errors may be correlated; by default ⌊4·(T/100)^(2/9)⌋ of T periods.

    >>> from bubblewatch.batch import fixed_effects, simulate_dependent_panel
    >>> data = simulate_dependent_panel(30, 40, "S2", rng=1)
    >>> fit = fixed_effects(data, y="y", x=["x1", "x2"], entity="unit", time="period")
    >>> round(fit.driscoll_kraay["x1"].estimate, 1)
    1.0
    """
    return estimate_fixed_effects(build_grid(data, y, x, entity, time), lags)


def panel_diagnostics(
    data: pd.DataFrame,
    *,
    y: str,
    x: str | Sequence[str] = (),
    entity: str,
    time: str,
    lags: int | None = None,
    alpha: float = 0.05,
    balance: bool = False,
) -> PanelDiagnostics:
    """`dependence_tests` and `fixed_effects`, with a verdict at level `alpha` on which errors to use.

    Args:
        data: One row a unit and period.
        y: The column to explain.
        x: The regressors' columns.
        entity: The column or index level of the units.
        time: That of the periods.
        lags: How many periods apart errors may be correlated; by default ⌊4·(T/100)^(2/9)⌋ of T periods.
        alpha: The verdict's level.
        balance: Test a balanced part of the panel. The estimates always use every complete row.

    >>> from bubblewatch.batch import panel_diagnostics, simulate_dependent_panel
    >>> data = simulate_dependent_panel(30, 40, "S2", rng=1)
    >>> panel_diagnostics(data, y="y", x=["x1", "x2"], entity="unit", time="period").verdict.use
    'driscoll_kraay'
    """
    if not 0 < alpha < 1:
        raise InputError(f"alpha must lie between 0 and 1, not {alpha}")
    grid = build_grid(data, y, x, entity, time)
    if len(grid.units) < 2:
        raise InputError(f"column {entity!r} names a single unit, and dependence between units needs two")
    estimates = estimate_fixed_effects(grid, lags)
    dependence = run_tests(_for_tests(grid, balance))
    verdict = _verdict(dependence, estimates, alpha)
    return PanelDiagnostics(y, grid.calendar.describe(), dependence, estimates, verdict, alpha)


def _for_tests(grid: Grid, balance: bool) -> Grid:
    return balanced_part(grid) if balance and not grid.balanced else grid


def _verdict(dependence: DependenceTests, estimates: FixedEffects, alpha: float) -> ErrorVerdict:
    pvalues = {name: test.pvalue for name, test in dependence.tests.items() if test.pvalue is not None}
    directed = tuple(name for name in ("cd_x_sigma", "cd_x_rho") if name in pvalues)
    if not estimates.ordinary.names:
        return ErrorVerdict(None, (), "The model has no slopes, so there are no errors to choose between.")
    if "cd" not in pvalues:
        return ErrorVerdict(None, (), f"No verdict: every test {dependence.tests['cd'].reason}.")
    basis = directed or ("cd",)
    # Bonferroni: either directed test may reject, so each gets half of the level.
    pvalue = min(1.0, len(basis) * min(pvalues[name] for name in basis))
    shown = "p < 0.001" if pvalue < 0.001 else f"p = {pvalue:.3f}"
    if pvalue < alpha:
        finding = (
            f"The directed tests find dependence between units that changes the slopes' variance ({shown})."
            if directed
            else f"Pesaran's CD finds dependence between units ({shown}); the directed tests are undefined."
        )
        short = f" With only {estimates.periods} periods, read even those as a lower bound."
        text = f"Use Driscoll-Kraay errors. {finding}{short if estimates.periods < FEW_PERIODS else ''}"
        return ErrorVerdict("driscoll_kraay", basis, text)
    if not directed:
        finding = (
            f"Pesaran's CD finds no dependence between units ({shown}), but it misses correlations that "
            "cancel; the directed tests, which do not, need a balanced panel (--balance)."
        )
    elif min(pvalues["cd"], pvalues.get("lm_adj", 1.0)) < alpha / 2:
        finding = (
            f"Units are dependent, but the directed tests find no effect on the slopes' variance ({shown})."
        )
    else:
        finding = f"The directed tests find no dependence that changes the slopes' variance ({shown})."
    rest = "If the errors are serially correlated or heteroskedastic, which is not tested, take Arellano's."
    return ErrorVerdict("ordinary", basis, f"Ordinary errors will do. {finding} {rest}")
