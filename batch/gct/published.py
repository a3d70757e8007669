"""What can be checked of Hoechle and Zimmermann (2007) without their investors, whose data are private."""

from collections import defaultdict

import numpy as np

from bubblewatch.batch.gct.methods import caltime_regression, crossreg_regression, gct_regression
from bubblewatch.batch.gct.regression import Weighting
from bubblewatch.batch.gct.sample import ALPHA, GctModel
from bubblewatch.batch.gct.simulation import simulate_investors
from bubblewatch.batch.panel.coefficients import Coefficients
from bubblewatch.batch.presentation import Table
from bubblewatch.batch.reproduction import Cell, Estimate, Experiment, Findings, Run

SOURCE = "Hoechle and Zimmermann (2007)"
MODEL = GctModel(y="ret", z="woman", entity="investor", time="month")
LAGS = 3
INVESTORS = 1000
IDENTITY_INVESTORS = 200
LEVEL = 0.05
PRIVATE = (
    "The paper's investors are private, so these are simulated ones over its 64 months, with its 3 lags."
)
# Table III: t-values with Arellano's and with Driscoll-Kraay errors.
PRINTED_T = {ALPHA: (-3.625, -0.386), "woman": (4.347, 2.021)}


def _gap(column: str, one: Coefficients, other: Coefficients, start: int) -> float:
    """The largest difference between `one` and as many of `other`'s coefficients from `start` on."""
    pairs = zip(one, list(other)[start:], strict=False)
    return max(abs(float(getattr(first, column) - getattr(second, column))) for first, second in pairs)


def _identity_gaps(rng: np.random.Generator, *, balanced: bool) -> dict[str, float]:
    data, factors = simulate_investors(IDENTITY_INVESTORS, balanced=balanced, rng=rng)
    weights: Weighting = "ols" if balanced else "calendar"
    gct = gct_regression(data, factors, lags=LAGS, weights=weights, **MODEL)
    portfolios = caltime_regression(data, factors, lags=LAGS, **MODEL).portfolios
    starts = {"woman=0": 0, "woman=1 minus woman=0": len(gct.factors) + 1}
    fits = [(fit, start) for name, start in starts.items() if (fit := portfolios[name].coefficients)]
    estimates, errors = (
        max(_gap(column, fit, gct.driscoll_kraay, start) for fit, start in fits)
        for column in ("estimate", "std_error")
    )
    if not balanced:
        return {"Weights (20), unbalanced: estimates": estimates, "Weights (20), unbalanced: errors": errors}
    crossreg = crossreg_regression(data, factors, **MODEL).coefficients
    return {
        "Proposition 1: CalTime and GCT estimates": estimates,
        "Proposition 2: Newey-West and Driscoll-Kraay errors": errors,
        "Proposition 3: CrossReg and GCT estimates": _gap("estimate", crossreg, gct.arellano, 0),
        "Table III: White and Arellano errors": _gap("std_error", crossreg, gct.arellano, 0),
    }


def _propositions(run: Run) -> Findings:
    worst: dict[str, float] = defaultdict(float)
    for draw in run.track(range(run.draws)):
        for balanced in (True, False):
            for identity, gap in _identity_gaps(run.rng(draw, balanced), balanced=balanced).items():
                worst[identity] = max(worst[identity], gap)
    cells = [
        Cell(name, "Largest difference", 0.0, Estimate.exact(gap), decimals=10) for name, gap in worst.items()
    ]
    return Findings(cells, [PRIVATE, "The identities are exact, so they hold on any panel."])


def _cost_of_ignoring(run: Run) -> Findings:
    rejected: dict[tuple[str, str, str], list[bool]] = defaultdict(list)
    inflation: dict[str, list[float]] = defaultdict(list)
    for draw in run.track(range(run.draws)):
        for dependent, panel in enumerate(("Independent investors", "Dependent investors")):
            data, factors = simulate_investors(INVESTORS, dependence=dependent, rng=run.rng(draw, dependent))
            # Turnover is all that moves alpha; with it in the model, both nulls are true.
            fit = gct_regression(data, factors, lags=LAGS, **MODEL | {"z": ["woman", "turnover"]})
            errors = {"OLS": fit.ols, "Arellano": fit.arellano, "Driscoll-Kraay": fit.driscoll_kraay}
            for name in PRINTED_T:
                for kind, coefficients in errors.items():
                    pvalue = coefficients[name].pvalue
                    rejected[panel, name, kind].append(pvalue is not None and pvalue < LEVEL)
                if dependent and (naive := fit.arellano[name].t) and (robust := fit.driscoll_kraay[name].t):
                    inflation[name].append(naive / robust)
    cells = [
        Cell(f"{name} = 0", kind, None, Estimate.proportion(outcomes).scaled(100), decimals=1, panel=panel)
        for (panel, name, kind), outcomes in rejected.items()
    ]
    ratios = Table(
        ["", "Table III, 4,156 investors", f"Simulated, {INVESTORS:,} investors"],
        [
            [name, naive / robust, float(np.median(inflation[name]))]
            for name, (naive, robust) in PRINTED_T.items()
        ],
        "Arellano's t over Driscoll-Kraay's: it grows with the root of the number of dependent investors",
    )
    reading = (
        "Rejections of a true null at 5%, in per cent; the paper has no such figures. Driscoll-Kraay errors "
        "reject somewhat too often with only 64 periods, but no more so when investors are dependent."
    )
    return Findings(cells, [PRIVATE, reading], [ratios])


EXPERIMENTS = [
    Experiment("gct-propositions", "Propositions 1 to 3 and the weights (20)", SOURCE, 20, _propositions),
    Experiment("gct-dependence", "The cost of ignoring dependence", SOURCE, 300, _cost_of_ignoring),
]
