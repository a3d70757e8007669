"""A study as a summary for the terminal and for the page."""

from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path

from bubblewatch.batch.bubbles.break_dating import BreakDate
from bubblewatch.batch.bubbles.episodes import Episode
from bubblewatch.batch.bubbles.nulls import METHOD_TITLES
from bubblewatch.batch.bubbles.results import Inference
from bubblewatch.batch.bubbles.statistics import TITLES
from bubblewatch.batch.bubbles.study.analysis import PanelStudy, SeriesStudy, Study, StudyPlan
from bubblewatch.batch.bubbles.study.charts import episode_chart, statistics_chart
from bubblewatch.batch.bubbles.study.dates import date_text
from bubblewatch.batch.bubbles.study.verdicts import headline, verdict
from bubblewatch.batch.presentation import Chart, Section, Summary, Table

Block = str | Table | Chart

# Browsers crawl under more charts than these series bring.
MOST_CHARTED = 30
_SHADING = "Episodes are shaded orange for a rise and green for a fall."


def summarise(study: Study) -> Summary:
    sections = [Section("", [_settings(study)])]
    by_evidence = sorted(study.series, key=lambda each: -len(each.rejecting))
    if len(study.series) > 1:
        sections.append(_overview(by_evidence))
    if study.failures:
        sections.append(Section("Not tested", [f"{symbol}: {why}" for symbol, why in study.failures.items()]))
    if study.panel:
        sections.append(_panel_section(study.panel))
    for rank, each in enumerate(by_evidence):
        charted = rank < MOST_CHARTED
        sections.append(_series_section(each.symbol, each, study.plan, charted))
        if each.dividends:
            sections.append(
                _series_section(f"Dividends of {each.symbol}", each.dividends, study.plan, charted)
            )
    return Summary(f"Bubble tests: {Path(study.source).name}", sections)


def _settings(study: Study) -> str:
    plan, preparation = study.plan, study.plan.preparation
    words = [
        preparation.frequency,
        "detrended" if plan.detrend else None,
        None if preparation.levels else "log",
        None if preparation.price_index is None else "real",
        "prices in levels" if preparation.levels else "prices",
    ]
    used = (each.simulation.method for series in study.series for each in series.tests.values())
    methods = " or ".join(METHOD_TITLES[method] for method in dict.fromkeys(used))
    return (
        f"Tests on {' '.join(filter(None, words))}. P-values by {methods} for each series' own length, "
        f"seed {plan.simulation.seed}."
    )


def _overview(studies: Sequence[SeriesStudy]) -> Section:
    rows = [
        [
            s.symbol,
            len(s.data.prices),
            *(each.pvalue for each in s.tests.values()),
            len(s.episodes),
            headline(s),
        ]
        for s in studies
    ]
    columns = ["Series", "Observations", *(TITLES[name] for name in studies[0].tests), "Episodes", "Verdict"]
    blocks: list[Block] = [Table(columns, rows, "P-values, not corrected for the number of series")]
    if len(studies) > MOST_CHARTED:
        blocks.append(f"A report draws charts for the first {MOST_CHARTED} series; pick others with --only.")
    return Section("Overview", blocks)


def _extent(inference: Inference) -> str:
    index = inference.test.path.index
    return f"{len(index):,} observations, {date_text(index[0])} to {date_text(index[-1])}"


def _series_section(title: str, study: SeriesStudy, plan: StudyPlan, charted: bool) -> Section:
    inferences = list(study.tests.values())
    blocks: list[Block] = [verdict(study), *_test_blocks(inferences), *study.notes]
    blocks += _episode_blocks(study.episodes)
    if not study.drifting and any(each.test.name in ("sup_dfc", "sup_bt") for each in study.rejecting):
        breaks = study.breaks
        blocks.append(
            f"If there is one bubble, lasting to the end, it began after {_break_text(breaks.chow)} (by the "
            f"less accurate estimators: Phillips {_break_text(breaks.phillips)}, Busetti-Taylor "
            f"{_break_text(breaks.busetti_taylor)})."
        )
    if charted:
        draw = partial(
            episode_chart, study.data.prices, study.dating, study.episodes, not plan.preparation.levels
        )
        below = (
            ", and below it the statistic against its critical value for each date" if study.dating else ""
        )
        blocks.append(Chart(draw, f"The series{below}. {_SHADING}"))
        if others := [each for each in inferences if each is not study.dating and each.statistic is not None]:
            caption = (
                "Each statistic against its critical value (dotted). supDF and supADF run by the end of the "
                "sample so far, supADF with a value for each date; the others by the candidate break."
            )
            blocks.append(Chart(partial(statistics_chart, others), caption))
    return Section(f"{title}: {_extent(inferences[0])}", blocks)


def _panel_section(panel: PanelStudy) -> Section:
    inference = panel.inference
    method = METHOD_TITLES[inference.simulation.method]
    blocks: list[Block] = [
        f"The mean BSADF of the series on their shared dates, against the {method}: {inference.verdict}.",
        *_test_blocks([inference]),
        *_episode_blocks(panel.episodes),
        *filter(None, [inference.note]),
        Chart(partial(episode_chart, None, inference, panel.episodes, False), _SHADING),
    ]
    return Section(f"Panel of {len(panel.symbols)} series: {_extent(inference)}", blocks)


def _test_blocks(inferences: Sequence[Inference]) -> Iterable[Block]:
    level = f"{100 * inferences[0].simulation.alpha:g}% value"
    rows = [
        [
            each.test.title,
            each.statistic,
            each.critical_value,
            each.pvalue,
            None if each.pvalue is None else each.simulation.draws,
            each.test.direction,
            each.verdict,
        ]
        for each in inferences
    ]
    yield Table(["Test", "Statistic", level, "P-value", "Draws", "Direction", "Verdict"], rows)
    windows = [
        f"{test.title}: {test.lags} lag{'s' * (test.lags != 1)}, windows of {test.min_window:,} rows or more."
        for test in (each.test for each in inferences)
        if test.min_window and test.statistic is not None
    ]
    if windows:
        yield " ".join(windows)
    for each in inferences:
        if each.reason:
            yield f"{each.test.title} is undefined: {each.reason}." if each.statistic is None else each.reason


def _episode_blocks(episodes: Sequence[Episode]) -> Iterable[Block]:
    rows = [
        [
            date_text(episode.start),
            "ongoing" if episode.ongoing else date_text(episode.end),
            episode.duration,
            episode.direction,
            episode.statistic,
            date_text(episode.peak),
        ]
        for episode in episodes
    ]
    if rows:
        yield Table(
            ["Start", "End", "Observations", "Direction", "Highest statistic", "At"], rows, "Episodes"
        )


def _break_text(estimate: BreakDate) -> str:
    return "no date" if estimate.date is None else date_text(estimate.date)
