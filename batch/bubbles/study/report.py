"""A study as a summary for the terminal and for the page."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from bubblewatch.batch.bubbles.dating.single_break import BreakDate
from bubblewatch.batch.bubbles.nulls import METHOD_TITLES
from bubblewatch.batch.bubbles.statistics import TITLES
from bubblewatch.batch.bubbles.study.analysis import PanelStudy, SeriesStudy, Study, StudyPlan
from bubblewatch.batch.bubbles.study.verdicts import headline, verdict
from bubblewatch.batch.bubbles.views.charts import SHADING, episode_chart, statistics_chart
from bubblewatch.batch.bubbles.views.dating import dates_sentence, doubling_text, named_dates
from bubblewatch.batch.bubbles.views.inferences import episode_blocks, extent, inference_blocks
from bubblewatch.batch.presentation import Block, Chart, Section, Summary, Table, date_text

# Each series' charts add about 35 kB to a page.
MOST_CHARTED = 500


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
        sections.append(_series_section(each.symbol, each.symbol, each, study.plan, charted))
        if each.dividends:
            sections.append(
                _series_section(
                    f"Dividends of {each.symbol}", each.symbol, each.dividends, study.plan, charted
                )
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
            *([s.sign_tests["sign_gsadf"].pvalue] if s.sign_tests else []),
            len(s.episodes),
            s.episodes[-1].start if s.episodes and s.episodes[-1].ongoing else None,
            headline(s),
        ]
        for s in studies
    ]
    names = [*studies[0].tests, *list(studies[0].sign_tests)[:1]]
    columns = [
        "Series",
        "Observations",
        *(TITLES[name] for name in names),
        "Episodes",
        "Under way since",
        "Verdict",
    ]
    blocks: list[Block] = [Table(columns, rows, "P-values, not corrected for the number of series")]
    if len(studies) > MOST_CHARTED:
        blocks.append(f"A report draws charts for the first {MOST_CHARTED} series; pick others with --only.")
    return Section("Overview", blocks)


def _series_section(title: str, key: str, study: SeriesStudy, plan: StudyPlan, charted: bool) -> Section:
    inferences = [*study.tests.values(), *study.sign_tests.values()]
    blocks: list[Block] = [verdict(study), *inference_blocks(inferences), *study.notes]
    blocks += episode_blocks(study.episodes, [doubling_text(root) for root in study.episode_roots])
    marks = None
    if study.rose and not study.drifting:
        blocks.append(dates_sentence(study.dates))
        marks = None if study.dates.caution else named_dates(study.dates)
    burst = marks is not None and not any(episode.ongoing for episode in study.episodes)
    lasting = any(each.test.name in ("sup_dfc", "sup_bt") for each in study.rejecting)
    if lasting and not study.drifting and not burst:
        breaks = study.breaks
        blocks.append(
            f"If there is one bubble, lasting to the end, it began after {_break_text(breaks.chow)} (by the "
            f"less accurate estimators: Phillips {_break_text(breaks.phillips)}, Busetti-Taylor "
            f"{_break_text(breaks.busetti_taylor)})."
        )
    if charted:
        draw = partial(
            episode_chart, study.data.prices, study.dating, study.episodes, not plan.preparation.levels, marks
        )
        below = (
            ", and below it the statistic against its critical value for each date" if study.dating else ""
        )
        blocks.append(Chart(draw, f"The series{below}. {SHADING}"))
        if others := [each for each in inferences if each is not study.dating and each.statistic is not None]:
            caption = (
                "Each statistic against its critical value (dotted). supDF and the ADF tests run by the end of "
                "the sample so far; the others by the candidate break."
            )
            blocks.append(Chart(partial(statistics_chart, others), caption))
    return Section(f"{title}: {extent(inferences[0])}", blocks, key)


def _panel_section(panel: PanelStudy) -> Section:
    inference = panel.inference
    method = METHOD_TITLES[inference.simulation.method]
    blocks: list[Block] = [
        f"The mean BSADF of the series on their shared dates, against the {method}: {inference.verdict}.",
        *inference_blocks([inference]),
        *episode_blocks(panel.episodes),
        *filter(None, [inference.note]),
        Chart(partial(episode_chart, None, inference, panel.episodes, False), SHADING),
    ]
    return Section(f"Panel of {len(panel.symbols)} series: {extent(inference)}", blocks)


def _break_text(estimate: BreakDate) -> str:
    return "no date" if estimate.date is None else date_text(estimate.date)
