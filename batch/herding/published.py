"""The Monte Carlo study of Frey, Herbst and Walter (2012), section 2.3: Tables 1 to 4."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np
from scipy.stats import binom

from bubblewatch.batch.herding import measures, printed
from bubblewatch.batch.herding.estimates import t_test
from bubblewatch.batch.reproduction import Cell, Estimate, Experiment, Findings, Run
from bubblewatch.engine.numerics.rows import Floats

SOURCE = "Frey, Herbst and Walter (2012)"
PAPER_DRAWS = 10_000
BUY_PROBABILITY = 0.5
DELTAS = (0, 5, 15, 30)


@dataclass(frozen=True)
class Draws:
    """One measure in each replication, in points, as is the true `delta`."""

    estimate: Floats
    std_error: Floats
    delta: float
    stock_periods: int


def simulate(
    trades: int, stock_periods: int, delta: float, draws: int, rng: np.random.Generator
) -> dict[str, Draws]:
    """Draw how many stock-periods have each number of buys: the measures depend on nothing else."""
    buys, n, p = np.arange(trades + 1.0), np.asarray(float(trades)), np.asarray(BUY_PROBABILITY)
    chances = np.mean([binom.pmf(buys, trades, p + side * delta / 100) for side in (-1, 1)], axis=0)
    shares = rng.multinomial(stock_periods, chances, draws) / stock_periods

    def mean_and_error(values: Floats) -> tuple[Floats, Floats]:
        mean = shares @ values
        return mean, np.sqrt(np.maximum(shares @ values**2 - mean**2, 0) / (stock_periods - 1))

    squared = mean_and_error(measures.h2_squared(buys, n, p))
    pairs = {
        "H1": mean_and_error(measures.h1(buys, n, p)),
        "H2²": squared,
        "H2": (measures.h2(squared[0]), measures.h2_std_error(*squared)),
    }
    return {
        name: Draws(100 * mean, 100 * error, delta, stock_periods) for name, (mean, error) in pairs.items()
    }


def _rejections(draws: Draws) -> Estimate:
    return Estimate.proportion(
        t_test(draws.estimate, draws.std_error, draws.stock_periods - 1) < 0.05
    ).scaled(100)


Figures = Mapping[tuple[int, int], Sequence[float]]
PANELS: dict[str, tuple[Figures, Callable[[Draws], Estimate]]] = {
    "Mean": (printed.MEAN, lambda d: Estimate.mean(d.estimate)),
    "Standard deviation": (printed.DEVIATION, lambda d: Estimate.deviation(d.estimate)),
    "Bias": (printed.BIAS, lambda d: Estimate.mean(d.estimate - d.delta)),
    "Mean square error": (printed.MEAN_SQUARE_ERROR, lambda d: Estimate.mean((d.estimate - d.delta) ** 2)),
    "Mean standard error": (printed.MEAN_STD_ERROR, lambda d: Estimate.mean(d.std_error)),
    "Deviation of the standard error": (
        printed.DEVIATION_OF_STD_ERROR,
        lambda d: Estimate.deviation(d.std_error),
    ),
    "Rejections at 5%": (printed.POWER, _rejections),
}


def _table(panels: Sequence[str], names: Sequence[str], notes: Sequence[str], run: Run) -> Findings:
    cells = []
    for trades, stock_periods in run.track(printed.MEAN):
        row = f"n = {trades}, q = {stock_periods}"
        draws = {
            d: simulate(trades, stock_periods, d, run.draws, run.rng(trades, stock_periods, d))
            for d in DELTAS
        }
        for panel, (column, (delta, name)) in product(panels, enumerate(product(DELTAS, names))):
            figures, summarise = PANELS[panel]
            cells.append(
                Cell(
                    row,
                    f"{name}, δ = {delta}",
                    published=figures[trades, stock_periods][column],
                    simulated=summarise(draws[delta][name]),
                    paper_draws=PAPER_DRAWS,
                    decimals=1,
                    panel=panel,
                    truncated=True,
                )
            )
    return Findings(cells, [_DESIGN, *notes])


_DESIGN = (
    "n funds trade in each of q stock-periods, and the buy probability is known to be 0.5. "
    "Figures are in per cent; the paper cuts them off instead of rounding."
)


def _experiment(
    number: int,
    title: str,
    panels: Sequence[str],
    names: Sequence[str] = ("H1", "H2"),
    notes: Sequence[str] = (),
) -> Experiment:
    return Experiment(f"herding-{number}", title, SOURCE, PAPER_DRAWS, partial(_table, panels, names, notes))


EXPERIMENTS = [
    _experiment(1, "Mean and standard deviation of the herding measures", ["Mean", "Standard deviation"]),
    _experiment(2, "Bias and mean square error", ["Bias", "Standard deviation", "Mean square error"]),
    _experiment(
        3,
        "Estimated standard errors",
        ["Mean standard error", "Deviation of the standard error", "Standard deviation"],
        notes=[
            "Equation (14) is read as a variance about the mean, not as the printed mean square.",
            "With n = 5, H2 is exactly zero in up to a ninth of the draws, and then has no standard error. "
            "Those draws are left out here. The paper does not say what it did with them; its means lie "
            "between leaving them out and counting them as zero.",
        ],
    ),
    _experiment(
        4,
        "Size and power of the tests of no herding",
        ["Rejections at 5%"],
        ["H1", "H2²", "H2"],
        notes=[
            "The tests are two-sided, against Student's t with q − 1 degrees of freedom. With n = 5 and "
            "q = 20 the statistic of H2 takes few values, some just under the critical one: q degrees of "
            "freedom would raise its power at δ = 15 from 48 to 52.",
        ],
    ),
]
