"""Every series of a file through the tests. One bad series does not sink the others."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from bubblewatch.batch.bubbles.dating.explosive_root import FEWEST_OBSERVATIONS, ExplosiveRoot, explosive_root
from bubblewatch.batch.bubbles.dating.life_cycle import BubbleDates, bubble_dates
from bubblewatch.batch.bubbles.dating.single_break import BreakDates, break_dates
from bubblewatch.batch.bubbles.episodes import Episode, check_duration
from bubblewatch.batch.bubbles.procedures import bubble_tests, panel_gsadf
from bubblewatch.batch.bubbles.results import Inference
from bubblewatch.batch.bubbles.simulation import Progress, Simulation
from bubblewatch.batch.bubbles.specification import TEST_NAMES, Specification, check_name
from bubblewatch.batch.bubbles.statistics import SIGN_NAMES
from bubblewatch.batch.bubbles.study.cautions import cautions, drift_may_explain, sign_note, unchanged_share
from bubblewatch.batch.bubbles.study.preparation import Preparation, Prepared, prepare
from bubblewatch.batch.reading import FileSeries
from bubblewatch.engine.errors import InputError

_FAILURES_NAMED = 5


@dataclass(frozen=True, kw_only=True)
class StudyPlan:
    """With `wild_when_flat`, a series that is often flat gets the wild bootstrap, whatever the method.

    With `signs`, the sign-based tests run beside those in `names`, and have no say in the verdict.
    """

    preparation: Preparation = field(default_factory=Preparation)
    specification: Specification = field(default_factory=Specification)
    simulation: Simulation = field(default_factory=Simulation)
    names: Sequence[str] = TEST_NAMES
    detrend: bool = False
    min_duration: int | None = None
    panel: bool = False
    wild_when_flat: bool = True
    signs: bool = True

    def __post_init__(self) -> None:
        check_duration(self.min_duration)
        for name in self.names:
            check_name(name)


@dataclass(frozen=True, eq=False)
class SeriesStudy:
    """`episodes` are those of `dating`: GSADF or, without it, supADF. `drifting`: a trend may explain it all.

    `dates` and `episode_roots` are fitted to the prices themselves, even if their logarithms are tested.
    """

    symbol: str
    data: Prepared
    tests: dict[str, Inference]
    dating: Inference | None
    episodes: list[Episode]
    breaks: BreakDates
    drifting: bool
    notes: list[str]
    sign_tests: dict[str, Inference]
    dates: BubbleDates
    episode_roots: list[ExplosiveRoot | None]
    dividends: "SeriesStudy | None" = None

    @property
    def rejecting(self) -> list[Inference]:
        return [each for each in self.tests.values() if each.rejects]

    @property
    def rose(self) -> bool:
        rising = (each.test.direction == "up" for each in self.rejecting)
        return any(rising) or any(episode.direction == "up" for episode in self.episodes)


@dataclass(frozen=True, eq=False)
class PanelStudy:
    symbols: list[str]
    inference: Inference
    episodes: list[Episode]


@dataclass(frozen=True, eq=False)
class Study:
    """`failures` gives the reason for each series, or other part, that could not be tested."""

    source: str
    plan: StudyPlan
    series: list[SeriesStudy]
    failures: dict[str, str]
    panel: PanelStudy | None


def run_study(
    prices: FileSeries, plan: StudyPlan, dividends: FileSeries | None = None, progress: Progress | None = None
) -> Study:
    """Raises `InputError` if the options are wrong or no series at all can be tested."""
    bounds = plan.preparation.bounds(prices)
    if plan.panel and len(prices.series) < 2:
        raise InputError("--panel needs a file with at least two series")
    if dividends and dividends.dated != prices.dated:
        raise InputError("of the prices and the dividends, only one has dates")
    stages = len(prices.series) + plan.panel

    def stage(number: int) -> Progress | None:
        return (lambda done, total: progress(number * total + done, stages * total)) if progress else None

    studies, failures = [], dict(prices.failures)
    for number, symbol in enumerate(prices.series):
        try:
            study = _study(symbol, prepare(prices, symbol, plan.preparation, bounds), plan, stage(number))
        except InputError as error:
            failures[symbol] = str(error)
        else:
            alone = len(prices.series) == 1
            studies.append(
                _with_dividends(study, dividends, alone, plan, stage(number)) if dividends else study
            )
    if not studies:
        reasons = [f"{symbol}: {reason}" for symbol, reason in failures.items()]
        more = [f"and {len(reasons) - _FAILURES_NAMED:,} more series"] * (len(reasons) > _FAILURES_NAMED)
        raise InputError("\n".join([*reasons[:_FAILURES_NAMED], *more]) or f"{prices.name} holds no series")
    panel = None
    if plan.panel:
        try:
            panel = _panel_study(studies, plan, stage(stages - 1))
        except InputError as error:
            failures["(panel of the shared dates)"] = str(error)
    return Study(prices.name, plan, studies, failures, panel)


def _study(symbol: str, data: Prepared, plan: StudyPlan, progress: Progress | None) -> SeriesStudy:
    options, simulation, notes = plan.specification, plan.simulation, list(data.notes)
    values = np.asarray(data.tested, dtype=np.float64)
    if plan.wild_when_flat and (unchanged := unchanged_share(values)):
        simulation = replace(simulation, method="wild")
        notes.append(
            f"{unchanged:.0%} of the observations repeat the one before, as no Gaussian walk would, so these "
            "p-values come from the wild bootstrap. The statistics can be very large after a flat stretch."
        )

    def run(names: Sequence[str], progress: Progress | None) -> dict[str, Inference]:
        return bubble_tests(
            data.tested,
            options.lags,
            options.min_window,
            names=names,
            max_lags=options.max_lags,
            detrend=plan.detrend,
            trim=options.trim,
            simulation=simulation,
            progress=progress,
        )

    plain, demeaned = SIGN_NAMES
    beside = [plain] if plan.signs and plain not in plan.names else []
    tests = run([*plan.names, *beside], progress)
    sign_tests = {name: tests.pop(name) for name in beside}
    if any(each.rejects for each in sign_tests.values()):
        sign_tests |= run([demeaned], None)
    usable = (
        tests[name]
        for name in ("gsadf", "sup_adf", *SIGN_NAMES)
        if name in tests and tests[name].pvalue is not None
    )
    dating = next(usable, None)
    notes += [each.note for each in tests.values() if each.note]
    if any(each.rejects for each in tests.values()):
        lags = max(each.test.lags or 0 for each in tests.values())
        notes += cautions(values, lags, simulation)
    drifting = not plan.detrend and simulation.method != "sieve" and drift_may_explain(values, tests)
    if drifting:
        notes.append(
            "The tests that reject assume no drift, and this series has one. "
            "Check with --detrend or --method sieve, which allow for it."
        )
    notes += filter(None, [sign_note(sign_tests)])
    episodes = dating.episodes(plan.min_duration) if dating else []
    breaks = break_dates(data.tested, detrend=plan.detrend, trim=options.trim)
    roots = [_episode_root(data.prices, episode) for episode in episodes]
    dates = bubble_dates(data.prices)
    return SeriesStudy(
        symbol, data, tests, dating, episodes, breaks, drifting, notes, sign_tests, dates, roots
    )


def _episode_root(prices: "pd.Series[float]", episode: Episode) -> ExplosiveRoot | None:
    """Of a rise up to its highest price, since an episode can outlast the peak."""
    values = prices.loc[episode.start : episode.end].to_numpy()
    rise = values[: values.argmax() + 1]
    fits = episode.direction == "up" and len(rise) >= FEWEST_OBSERVATIONS and rise.min() > 0
    return explosive_root(rise) if fits else None


def _with_dividends(
    study: SeriesStudy, dividends: FileSeries, alone: bool, plan: StudyPlan, progress: Progress | None
) -> SeriesStudy:
    """Dividends over the price's dates. They go by its symbol, unless there is one series of each."""
    symbol = next(iter(dividends.series)) if alone and len(dividends.series) == 1 else study.symbol
    dates = study.data.prices.index
    try:
        if symbol not in dividends.series:
            raise InputError(dividends.failures.get(symbol, f"{dividends.name} has no series of this name"))
        data = prepare(dividends, symbol, replace(plan.preparation, to_peak=False), (dates[0], dates[-1]))
        return replace(study, dividends=_study(symbol, data, plan, progress))
    except InputError as error:
        return replace(study, notes=[*study.notes, f"The dividends were not tested: {error}."])


def _panel_study(studies: Sequence[SeriesStudy], plan: StudyPlan, progress: Progress | None) -> PanelStudy:
    shared = pd.concat({study.symbol: study.data.tested for study in studies}, axis=1, join="inner")
    options = plan.specification
    test = panel_gsadf(
        shared, options.lags, options.min_window, max_lags=options.max_lags, detrend=plan.detrend
    )
    inference = test.infer(plan.simulation, progress)
    return PanelStudy([study.symbol for study in studies], inference, inference.episodes(plan.min_duration))
