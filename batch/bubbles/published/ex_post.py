"""The experiments behind Tables 1.1 to 1.6."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from bubblewatch.batch.bubbles import simulators
from bubblewatch.batch.bubbles.dating import single_break
from bubblewatch.batch.bubbles.envelope import simulate_ratios
from bubblewatch.batch.bubbles.published import figures, monitoring
from bubblewatch.batch.bubbles.published.figures import Figures
from bubblewatch.batch.bubbles.published.replication import replicate
from bubblewatch.batch.bubbles.sample import standardise
from bubblewatch.batch.bubbles.statistics import SINGLE_BREAK_NAMES, TITLES, SingleBreak, suprema
from bubblewatch.batch.reproduction import Cell, Estimate, Findings, Run
from bubblewatch.engine.numerics.rows import Floats

_TESTS = [TITLES[name] for name in SINGLE_BREAK_NAMES]
_PAPER_DRAWS = 2000
_PRINTED_VALUES = "The tests reject above the 5% values printed in Table 1.1, as the paper's do."


def _statistics(y: Floats, detrend: bool) -> Floats:
    z = standardise(y, detrend)
    return np.column_stack([suprema(SingleBreak(name).paths(z)) for name in SINGLE_BREAK_NAMES])


def _rejections(y: Floats, detrend: bool = False) -> Floats:
    return (_statistics(y, detrend) > figures.CRITICAL_VALUES[detrend][0.95]).astype(float)


def _rates(row: str, columns: Sequence[str], printed: Figures, rejections: Floats, panel: str) -> list[Cell]:
    return [
        Cell(row, column, figure, Estimate.proportion(rejected), _PAPER_DRAWS, panel=panel)
        for column, figure, rejected in zip(columns, printed, rejections.T, strict=True)
    ]


def critical_values(run: Run) -> Findings:
    steps, cells = 5000, []
    for detrend, quantiles in run.track(figures.CRITICAL_VALUES.items()):
        walks = partial(simulators.random_walk, steps, rng=run.rng(detrend))
        statistics = replicate(run.draws, steps, walks, partial(_statistics, detrend=detrend))
        panel = "(b) With detrending" if detrend else "(a) Without detrending"
        cells += [
            Cell(f"{level:.2f}", test, figure, Estimate.quantile(sample, level), 10_000, 3, panel)
            for level, printed in quantiles.items()
            for test, figure, sample in zip(_TESTS, printed, statistics.T, strict=True)
        ]
    notes = [
        "supBT uses (y_T − y_{t−1})², not the misprinted summand of (1.18).",
        "Part (a) tests y − y₀. Part (b) tests the residuals on a constant and a trend as they are.",
    ]
    return Findings(cells, notes)


def _envelope(steps: int, fraction: float, rho: float, draws: int, rng: np.random.Generator) -> Estimate:
    """The error includes that of the simulated critical value, which has five times the draws."""
    critical = Estimate.quantile(simulate_ratios(steps, fraction, rho, 1.0, 5 * draws, rng), 0.95)
    ratios = simulate_ratios(steps, fraction, rho, rho, draws, rng)
    estimate = Estimate.proportion(ratios > critical.value)
    shift = float(np.mean(np.abs(ratios - critical.value) < critical.error)) / 2
    return replace(estimate, error=math.hypot(estimate.error, shift))


def power(sizes: Sequence[int], run: Run) -> Findings:
    cells: list[Cell] = []
    for steps in run.track(sizes):
        panel, rng = f"T = {steps}", run.rng(steps)
        for (fraction, rho), printed in figures.POWER[steps].items():
            row = f"τ* = {fraction}, ρ* = {rho}"
            envelope = _envelope(steps, fraction, rho, run.draws, rng)
            cells.append(Cell(row, "Point-optimal", printed[0], envelope, _PAPER_DRAWS, panel=panel))
            bubbles = partial(simulators.regime_switch, steps, fraction, rho, rng=rng)
            cells += _rates(
                row, _TESTS, printed[1:], replicate(run.draws, steps, bubbles, _rejections), panel
            )
        rejections = replicate(run.draws, steps, partial(simulators.random_walk, steps, rng=rng), _rejections)
        cells += _rates("size", _TESTS, figures.SIZE[steps], rejections, panel)
    return Findings(
        cells, [_PRINTED_VALUES, "The paths start from 0, so half of these bubbles run downwards."]
    )


def _break_fractions(y: Floats) -> Floats:
    z = standardise(y, detrend=False)
    estimators = (
        single_break.phillips_positions,
        single_break.chow_positions,
        single_break.busetti_taylor_positions,
    )
    fractions: Floats = np.column_stack([estimator(z) for estimator in estimators]) / (y.shape[1] - 1)
    return fractions


def break_estimates(run: Run) -> Findings:
    cells = []
    for steps, by_break in run.track(figures.BREAK_DATES.items()):
        rng = run.rng(steps)
        for fraction, printed in by_break.items():
            bubbles = partial(simulators.regime_switch, steps, fraction, 1.05, rng=rng)
            estimates = replicate(run.draws, steps, bubbles, _break_fractions)
            columns = product(
                zip(("τ_P", "τ_DFC", "τ_BT"), estimates.T, strict=True),
                (("mean", Estimate.mean), ("s.d.", Estimate.deviation)),
            )
            cells += [
                Cell(
                    f"τ* = {fraction}", f"{name} {moment}", figure, estimate(sample), 1000, 4, f"T = {steps}"
                )
                for ((name, sample), (moment, estimate)), figure in zip(columns, printed, strict=True)
            ]
    notes = [
        "τ_P leaves out the paths on which DF never exceeds 1.28.",
        "The paper's error is taken at the 1,000 replications of the table's note; its text says 2,000.",
        "τ_DFC is the last date before the break, as in (1.27). The printed means lie about 1/T later, as if "
        "they were the first date after it.",
    ]
    return Findings(cells, notes)


def _started_in_time(
    steps: int, probability: float | None, initial: float, rng: np.random.Generator, paths: int
) -> Floats:
    """Prices, without those whose bubble rests for over nine tenths of the sample."""
    if probability is None:
        return simulators.no_bubble(steps, paths=paths, rng=rng).price
    market = simulators.randomly_starting(steps, probability, initial=initial, paths=paths, rng=rng)
    prices: Floats = market.price[(market.bubble[:, 1:] == initial).mean(axis=1) <= 0.9]
    return prices


def _row(probability: float | None) -> str:
    return "no bubble" if probability is None else f"π = {probability:g}"


def randomly_starting_bubbles(run: Run) -> Findings:
    cells: list[Cell] = []
    for (steps, initial), by_probability in run.track(figures.RANDOMLY_STARTING.items()):
        rng, panel = run.rng(steps), f"T = {steps}, B₀ = {initial:g}"
        for probability, printed in by_probability.items():
            prices = partial(_started_in_time, steps - 1, probability, initial, rng)
            rejections = replicate(run.draws, steps, prices, partial(_rejections, detrend=True))
            cells += _rates(_row(probability), _TESTS, printed, rejections, panel)
    notes = [
        f"Prices are detrended. {_PRINTED_VALUES}",
        "T is read as counting the initial price. With T further prices the bubble grows for one period "
        "more, and the rates at T = 100 come out up to six points above the printed ones.",
    ]
    return Findings(cells, notes)


def _collapsing(steps: int, survival: float | None, rng: np.random.Generator, paths: int) -> Floats:
    if survival is None:
        return simulators.no_bubble(steps, paths=paths, rng=rng).price
    return simulators.evans(steps, survival, paths=paths, rng=rng).price


def _tests_and_monitors(y: Floats) -> Floats:
    alarms = monitoring.first_alarms(y, training=20, detrend=True, tabulated_training=20)
    return np.column_stack([_rejections(y, detrend=True), ~np.isnan(alarms)])


def collapsing_bubbles(run: Run) -> Findings:
    steps = 100
    cells: list[Cell] = []
    for number, (survival, printed) in enumerate(run.track(figures.COLLAPSING.items())):
        prices = partial(_collapsing, steps, survival, run.rng(number))
        rejections = replicate(run.draws, steps, prices, _tests_and_monitors)
        cells += _rates(_row(survival), [*_TESTS, *monitoring.DETECTORS], printed, rejections, "")
    notes = [
        f"Prices are detrended. {_PRINTED_VALUES}",
        "FLUC and CUSUM are the live monitor's kernels, with n = 20 and the b printed in Tables 1.7 and 1.8.",
    ]
    return Findings(cells, notes)
