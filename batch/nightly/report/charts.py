"""The report's figures."""

from collections.abc import Mapping, Sequence

from bubblewatch.batch.nightly.cross_section.ranking import Standing
from bubblewatch.batch.nightly.verdicts.misses import Stretch
from bubblewatch.batch.presentation import chart_text
from bubblewatch.batch.presentation.charts import BLUE, INK, MARGIN, Spec
from bubblewatch.batch.replay.charts import marks, price_figure
from bubblewatch.batch.replay.series import ReviewedSeries
from bubblewatch.batch.replay.stories import ChartedStory, Part
from bubblewatch.engine.numerics.periods import to_milliseconds
from bubblewatch.schemas.nightly import EpisodeVerdict


def verdict_figure(
    track: ReviewedSeries,
    stories: Sequence[ChartedStory],
    verdicts: Mapping[str, EpisodeVerdict],
    missed: Sequence[Stretch],
) -> Spec:
    """The prices with confirmed stories shaded darker, and marks at refined starts and at missed peaks."""

    def confirmed(story: ChartedStory) -> bool:
        return (judged := story.told.evidence(verdicts)) is not None and judged.verdict == "confirmed"

    def note(part: Part) -> str:
        judged = verdicts.get(part.episode.id)
        return f"{part.episode.kind}, {part.move}: {judged.reason if judged else 'not judged'}"

    figure = price_figure(track, stories, confirmed, note)
    own = (verdicts[episode.id] for episode in track.episodes if episode.id in verdicts)
    starts = [to_milliseconds(each.refined_start) for each in own if each.refined_start]
    misses = [each for each in missed if each.bar == track.bar]
    peaks, notes = (
        [to_milliseconds(each.peak) for each in misses],
        [f"missed: {each.move}" for each in misses],
    )
    figure["data"] += [
        marks(
            track,
            "refined start",
            starts,
            ["refined start"] * len(starts),
            {"symbol": "circle-open", "color": INK},
        ),
        marks(track, "missed", peaks, notes, {"symbol": "x", "color": INK}),
    ]
    return figure


def ranking_bars(standings: Sequence[Standing]) -> Spec:
    errors = [1.96 * (each.epm_std_error or 0) for each in standings]
    bars = {
        "type": "bar",
        "x": [chart_text(each.symbol) for each in standings],
        "y": [each.epm for each in standings],
        "error_y": {"array": errors, "thickness": 1, "color": INK},
        "marker": {"color": BLUE},
    }
    axes = {"xaxis": {"type": "category", "automargin": True}, "yaxis": {"title": {"text": "EPM per bar"}}}
    return {"data": [bars], "layout": {"height": 280, "margin": MARGIN, **axes}}
