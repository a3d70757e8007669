"""The experiments behind Tables 1.7 to 1.9, on the live monitor's own kernels."""

from functools import partial
from itertools import product

import numpy as np

from bubblewatch.batch.bubbles import simulators
from bubblewatch.batch.bubbles.published import figures
from bubblewatch.batch.bubbles.published.replication import replicate
from bubblewatch.batch.reproduction import Cell, Estimate, Findings, Run
from bubblewatch.engine.detectors.paths import classic_statistics
from bubblewatch.engine.numerics.rows import Floats

DETECTORS = ("FLUC", "CUSUM")
_PRINTED_BOUNDARIES = {"FLUC": figures.FLUC_BOUNDARIES, "CUSUM": figures.CUSUM_BOUNDARIES}
_TRAINING = (100, 50, 20)
_MULTIPLE = 5


def _scores(y: Floats, training: int, detrend: bool) -> dict[str, Floats]:
    """For t = n + 1, …, N, the b at which each detector would touch its boundary, (1.32) and (1.33)."""
    fluc, cusum = (path[:, training + 1 :] for path in classic_statistics(y, training, detrend))
    t = np.arange(training + 1, y.shape[1])
    penalty = np.log(t / training)
    return {"FLUC": fluc * np.abs(fluc) - penalty, "CUSUM": cusum * np.abs(cusum) / t - penalty}


def first_alarms(y: Floats, training: int, detrend: bool, tabulated_training: int) -> Floats:
    """When each detector (a column) first crosses the printed 5% boundary for k = 5. NaN if it never does."""
    times = []
    for detector, scores in _scores(y, training, detrend).items():
        printed = _PRINTED_BOUNDARIES[detector][detrend][tabulated_training, 0.05]
        above = scores > printed[figures.MULTIPLES.index(_MULTIPLE)]
        times.append(np.where(above.any(axis=1), training + 1 + above.argmax(axis=1), np.nan))
    return np.column_stack(times)


def _highest_scores(detector: str, training: int, detrend: bool, y: Floats) -> Floats:
    so_far = np.fmax.accumulate(_scores(y, training, detrend)[detector], axis=1)
    return so_far[:, [(k - 1) * training - 1 for k in figures.MULTIPLES]]


def boundaries(detector: str, run: Run) -> Findings:
    cells = []
    for detrend, training in run.track(product((False, True), _TRAINING)):
        steps = max(figures.MULTIPLES) * training
        walks = partial(simulators.random_walk, steps, rng=run.rng(detrend, training))
        highest = replicate(run.draws, steps, walks, partial(_highest_scores, detector, training, detrend))
        panel = "(ii) With detrending" if detrend else "(i) Without detrending"
        for alpha in (0.10, 0.05, 0.01):
            row, printed = (
                f"n = {training}, α = {alpha:.2f}",
                _PRINTED_BOUNDARIES[detector][detrend][training, alpha],
            )
            cells += [
                Cell(row, f"k = {k}", figure, Estimate.quantile(scores, 1 - alpha), 10_000, 2, panel)
                for k, figure, scores in zip(figures.MULTIPLES, printed, highest.T, strict=True)
            ]
    notes = [
        "The paper does not give its number of replications; 10,000 are assumed, as for Table 1.1.",
        "The cells of one n share their paths, so they tend to miss together.",
        "For a small n, b depends on how the variance is estimated, which the paper leaves open for these "
        "tables. So the monitor simulates its boundaries with its own kernels instead of reading them.",
    ]
    return Findings(cells, notes)


def performance(run: Run) -> Findings:
    cells = []
    for training, tabulated in run.track(((40, 50), (80, 100))):
        steps, rng = _MULTIPLE * training, run.rng(training)
        alarms = partial(first_alarms, training=training, detrend=False, tabulated_training=tabulated)
        cell = partial(Cell, paper_draws=5000, decimals=4, panel=f"n = {training}, N = {steps}")
        times = replicate(run.draws, steps, partial(simulators.random_walk, steps, rng=rng), alarms)
        for detector, figure, time in zip(DETECTORS, figures.MONITORING_SIZE[training], times.T, strict=True):
            cells.append(cell("size", f"{detector} rate", figure, Estimate.proportion(~np.isnan(time))))
        for fraction, printed in figures.MONITORING_POWER[training].items():
            bubbles = partial(simulators.regime_switch, steps, fraction, 1.03, upwards=True, rng=rng)
            delays = (
                replicate(run.draws, steps, bubbles, alarms) - simulators.whole_part(fraction, steps)
            ) / steps
            estimates = {
                f"{detector} {name}": estimate
                for detector, delay in zip(DETECTORS, delays.T, strict=True)
                for name, estimate in (
                    ("rate", Estimate.proportion(~np.isnan(delay))),
                    ("delay", Estimate.mean(delay[delay > 0])),
                    ("delay s.d.", Estimate.deviation(delay[delay > 0])),
                )
            }
            cells += [
                cell(f"τ* = {fraction}", column, figure, estimate)
                for (column, estimate), figure in zip(estimates.items(), printed, strict=True)
            ]
    notes = [
        "Each path is mirrored to explode upwards. CUSUM is one-sided, and would else lose half its power.",
        "Delays are shares of N, over the alarms after the break. The b are those of n = 50 and 100.",
    ]
    return Findings(cells, notes)
