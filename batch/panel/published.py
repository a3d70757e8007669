"""Tables 4.1 to 4.6 of Homm (2012): the size and power of the tests."""

import tomllib
from collections import defaultdict
from functools import partial
from importlib import resources
from itertools import product

import numpy as np

from bubblewatch.batch.panel.dependence import TITLES, run_tests
from bubblewatch.batch.panel.grid import Grid
from bubblewatch.batch.panel.scenarios import Scenario, draw_grid
from bubblewatch.batch.panel.within import within_fit
from bubblewatch.batch.reproduction import Cell, Estimate, Experiment, Findings, Run

SIZES = (10, 20, 30, 50, 100)
PAPER_DRAWS = 2000
LEVEL = 0.05
CRITICAL_T = 1.959964
PANELS = TITLES | {"t": "Size of the t-test of β₁ = 1 that ignores dependence"}

READING = "Rejections at 5%, in per cent. T − k counts the intercept, and the normal tests are two-sided."
T_TEST = "The t-test takes each unit's variance from its fixed-effects residuals, over T − k − 1."
ONE_DRAW = (
    "Each published power cell rests on a single draw of the loadings and variances, so its power does "
    "not even rise steadily with T. Here every replication draws its own, which gives the average power: "
    "expect many cells to differ by more than their Monte Carlo error, in both directions."
)
MISLABELLED = "The paper labels the last two rows of its first block 40 and 50; they are T = 50 and 100."


def _t_test_rejects(grid: Grid) -> bool:
    """Footnote 4 of chapter 4: each unit has its own variance, and units are independent."""
    slopes, bread, residuals = within_fit(grid)
    x = grid.within[:, 1:]
    variances = (residuals**2).sum(axis=1) / (grid.lengths - len(slopes) - 1)
    covariance = bread @ np.tensordot(variances, x @ x.mT, axes=1) @ bread
    return bool(abs(slopes[0] - 1) > CRITICAL_T * np.sqrt(covariance[0, 0]))


def rejections(
    scenario: Scenario, units: int, periods: int, draws: int, rng: np.random.Generator
) -> dict[str, list[bool]]:
    """Whether each test, and the t-test `t`, rejects in each of `draws` panels."""
    outcomes = defaultdict(list)
    for _ in range(draws):
        grid = draw_grid(scenario, units, periods, rng)
        for name, test in run_tests(grid).tests.items():
            outcomes[name].append(test.pvalue is not None and test.pvalue < LEVEL)
        outcomes["t"].append(_t_test_rejects(grid))
    return outcomes


def _table(name: str, scenario: Scenario, notes: list[str], run: Run) -> Findings:
    printed = tomllib.loads((resources.files(__package__) / "published.toml").read_text("utf-8"))[name]
    cells = []
    for (row, periods), (column, units) in run.track(product(enumerate(SIZES), repeat=2)):
        outcomes = rejections(scenario, units, periods, run.draws, run.rng(row, column))
        cells += [
            Cell(
                f"T = {periods}",
                f"N = {units}",
                rates[row][column],
                Estimate.proportion(outcomes[test]).scaled(100),
                paper_draws=PAPER_DRAWS,
                decimals=2,
                panel=PANELS[test],
            )
            for test, rates in printed.items()
        ]
    return Findings(cells, [READING, *notes])


_TABLES: list[tuple[str, Scenario, str, list[str]]] = [
    ("4.1", "S0", "Size with normal errors", []),
    ("4.2", "S0-chi2", "Size with χ² errors", []),
    ("4.3", "S1", "Power when all correlations are positive", [T_TEST, ONE_DRAW]),
    ("4.4", "S2", "Power when the correlations cancel", [T_TEST, ONE_DRAW]),
    ("4.5", "S3", "Power under weak dependence", [T_TEST]),
    ("4.6", "S4", "Power with one error variance", [T_TEST, MISLABELLED]),
]
EXPERIMENTS = [
    Experiment(name, title, "Homm (2012)", draws=300, simulate=partial(_table, name, scenario, notes))
    for name, scenario, title, notes in _TABLES
]
