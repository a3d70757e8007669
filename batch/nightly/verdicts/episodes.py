"""Verdicts on the monitor's episodes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from scipy.stats import false_discovery_control

from bubblewatch.batch.nightly.verdicts.evidence import SHORTEST_WINDOW, Comparison, EpisodeTrial, grade
from bubblewatch.batch.nightly.verdicts.judging import MOVES, Bench, Score, Window
from bubblewatch.batch.nightly.verdicts.portraits import dates_of, root_of, sign_figures
from bubblewatch.batch.nightly.verdicts.significance import LEVEL
from bubblewatch.batch.nightly.verdicts.trials import FEWEST_BARS, Opening, Trial, break_position
from bubblewatch.batch.replay.episodes import LiveEpisode
from bubblewatch.batch.replay.series import ReviewedSeries
from bubblewatch.batch.replay.stories import Part, stories_of
from bubblewatch.engine.numerics.periods import FOREVER, to_datetime
from bubblewatch.schemas.nightly import EpisodeOutcome, EpisodeVerdict


@dataclass(frozen=True)
class EpisodeResults:
    verdicts: list[EpisodeVerdict]
    scores: list[Score]


@dataclass(frozen=True)
class _Case:
    """`start` is the position of the episode's start in its track, and the window ends at its peak."""

    episode: LiveEpisode
    start: int
    window: Window


def judge_episodes(tracks: Sequence[ReviewedSeries], bench: Bench) -> EpisodeResults:
    """Each episode on the bars up to its peak: the collapse that follows would hide it from every test."""
    cases = [_case(track, episode, bench) for track in tracks for episode in track.episodes]
    parts = {part.episode.id: (story.told.id, part) for story in stories_of(tracks) for part in story.parts}
    heard = []
    with bench.progress_bar("Testing episodes") as progress:
        for each in bench.spread(_hear, (_trials(case, bench) for case in cases)):
            heard.append(each)
            progress(len(heard), len(cases))
    qvalues = iter(false_discovery_control([each[1].pvalue for each in heard if not isinstance(each, str)]))
    results = EpisodeResults([], [])
    for episode in (episode for track in tracks for episode in track.older):
        reason = (
            f"Too old to judge: it ended before the latest {bench.settings.history_bars:,} bars, which a run "
            "reviews. The setting nightly.history_bars reaches further."
        )
        results.verdicts.append(_record(*parts[episode.id], bench, {"verdict": "too_old", "reason": reason}))
    for case, each in zip(cases, heard, strict=True):
        episode, window = case.episode, case.window
        found: dict[str, Any]
        if isinstance(each, str):
            verdict = "too_short" if window.stop - window.first < FEWEST_BARS else "not_confirmed"
            found = {"verdict": verdict, "reason": f"Not tested: {each}."}
        else:
            opening, comparison = each
            results.scores.extend(window.scores(opening.figures, episode.id))
            verdict, reason = _verdict(case, comparison)
            found = {
                "verdict": verdict,
                "reason": reason,
                "evidence": grade(comparison.pvalue),
                "statistic": comparison.statistic,
                "pvalue": comparison.pvalue,
                "qvalue": float(next(qvalues)),
                **sign_figures(window.trial, bench.settings),
                **_dating(case, bench.settings.episode_bars),
            }
        results.verdicts.append(_record(*parts[episode.id], bench, window.particulars | found))
    return results


def _record(story: str, part: Part, bench: Bench, found: dict[str, Any]) -> EpisodeVerdict:
    told = part.told
    found = found | {"symbol": told.symbol, "bar": told.bar}
    return EpisodeVerdict(
        episode=told.id,
        kind=part.episode.kind,
        story=story,
        direction=told.direction,
        opened_at=told.opened_at,
        ended_at=told.ended_at,
        started_at=told.started_at,
        change=told.change,
        judged_at=bench.now,
        **found,
    )


def _case(track: ReviewedSeries, episode: LiveEpisode, bench: Bench) -> _Case:
    start, peak = track.span(episode)
    length, test = bench.settings.episode_bars, bench.settings.episode_test
    # An episode from a backfill may be announced after its peak. supDFC's path runs over the dates of the
    # break, and all its windows end at the peak anyway.
    alert = max(min(track.position(episode.opened_at), peak) - max(peak + 1 - length, 0), 0)
    # The plain p-values ignore how an episode was chosen, and large moves are too many to spend draws on them.
    draws = bench.settings.draws if episode.steady else 0
    window = bench.window(
        track, peak + 1, length, test=test, watch_from=alert * (test == "gsadf"), draws=draws
    )
    return _Case(episode, start, window)


def _trials(case: _Case, bench: Bench) -> tuple[Trial, EpisodeTrial]:
    window, trial = case.window, case.window.trial
    sample = slice(window.first, window.stop)
    return trial, EpisodeTrial.of(
        window.track, case.episode, sample, trial.test, trial.seed, bench.settings.draws
    )


def _hear(trials: tuple[Trial, EpisodeTrial]) -> tuple[Opening, Comparison] | str:
    plain, selective = trials
    opening = plain.open()
    return opening if isinstance(opening, str) else (opening, selective.compare())


def _verdict(case: _Case, found: Comparison) -> tuple[EpisodeOutcome, str]:
    move, bars = MOVES[case.episode.direction], case.window.stop - 1 - case.start
    evidence = grade(found.pvalue).replace("none", "no").capitalize()
    reason = (
        f"{evidence} evidence (p = {found.pvalue:.2g}): of the {move}s that chance gives with this volatility, "
        f"{_share(found.larger)} are as large and {_share(found.more_explosive)} as explosive."
    )
    if found.pvalue <= LEVEL:
        return "confirmed", reason
    if bars < SHORTEST_WINDOW:
        return (
            "too_short",
            f"{reason} It took fewer bars than the test's shortest window of {SHORTEST_WINDOW}.",
        )
    return "not_confirmed", reason


def _share(share: float) -> str:
    return f"{share:.0%}" if share >= 0.01 else "under 1%"


def _dating(case: _Case, lead_in: int) -> dict[str, Any]:
    """The start is refined on bars of its own: a long episode's alert lies before those that end at its peak."""
    track, episode, peak = case.window.track, case.episode, case.window.stop - 1
    if episode.opened_at < track.times[0]:
        return {}
    alert = min(track.position(episode.opened_at), peak)
    first = max(min(case.window.first, alert - lead_in // 2), 0)
    start = first + break_position(track.values(slice(first, peak + 1)), episode.direction, alert - first)
    found: dict[str, Any] = {
        "refined_start": to_datetime(int(track.times[start])),
        "root": root_of(track, start, peak),
    }
    if episode.direction == "up" and episode.ended_at != FOREVER:
        margin = max(peak - start, FEWEST_BARS)
        found["dates"] = dates_of(track, max(start - margin, 0), track.position(episode.ended_at) + margin)
    return found
