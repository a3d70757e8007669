"""Tests and their episodes, in words, tables and charts."""

from collections.abc import Iterable, Sequence
from functools import partial

from bubblewatch.batch.bubbles.episodes import Episode
from bubblewatch.batch.bubbles.nulls import METHOD_TITLES
from bubblewatch.batch.bubbles.results import Inference
from bubblewatch.batch.bubbles.statistics import SIGN_NAMES
from bubblewatch.batch.bubbles.views.charts import SHADING, episode_chart
from bubblewatch.batch.presentation import Block, Chart, Section, Summary, Table, date_text, summary_of


@summary_of.register
def summarise_inference(inference: Inference) -> Summary:
    test, plan = inference.test, inference.simulation
    observed = test._sample.observed
    episodes = inference.episodes() if test._definition.stamps_dates else []
    blocks: list[Block] = [
        f"{inference.verdict.capitalize()}. {extent(inference)}; p-value by {METHOD_TITLES[plan.method]}, "
        f"seed {plan.seed}.",
        *inference_blocks([inference]),
        *filter(None, [inference.note]),
        *episode_blocks(episodes),
        Chart(
            partial(episode_chart, observed.series if observed else None, inference, episodes),
            f"The statistic against its critical value (dotted). {SHADING}",
        ),
    ]
    return Summary(f"{test.title} test of a random walk", [Section("", blocks)])


def extent(inference: Inference) -> str:
    index = inference.test.path.index
    return f"{len(index):,} observations, {date_text(index[0])} to {date_text(index[-1])}"


def inference_blocks(inferences: Sequence[Inference]) -> Iterable[Block]:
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
        if test.min_window
        and test.statistic is not None
        and (test.name not in SIGN_NAMES or len(inferences) == 1)
    ]
    if windows:
        yield " ".join(windows)
    for each in inferences:
        if each.reason:
            yield f"{each.test.title} is undefined: {each.reason}." if each.statistic is None else each.reason


def episode_blocks(episodes: Sequence[Episode], doublings: Sequence[str | None] = ()) -> Iterable[Block]:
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
    columns = ["Start", "End", "Observations", "Direction", "Highest statistic", "At"]
    if any(doublings):
        columns.append("Observations to double")
        rows = [[*row, doubling] for row, doubling in zip(rows, doublings, strict=True)]
    if rows:
        yield Table(columns, rows, "Episodes")
