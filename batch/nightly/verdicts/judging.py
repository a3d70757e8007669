"""Verdicts on symbols and on live episodes."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
from msgspec import Struct

from bubblewatch.batch.bubbles.specification import TEST_NAMES
from bubblewatch.batch.bubbles.statistics import TITLES, default_window
from bubblewatch.batch.nightly.series import LiveEpisode, ReviewedSeries
from bubblewatch.batch.nightly.verdicts.significance import LEVEL, Significance, Spread, control_discoveries
from bubblewatch.batch.nightly.verdicts.trials import FEWEST_BARS, Figure, Opening, Trial, break_position
from bubblewatch.engine.numerics.periods import FOREVER, to_datetime
from bubblewatch.schemas.nightly import EpisodeOutcome, EpisodeVerdict, SymbolOutcome, SymbolVerdict
from bubblewatch.schemas.sections.nightly import NightlySettings

ProgressBar = Callable[[str], AbstractContextManager[Callable[[int, int], None]]]
MOVES = {"up": "rise", "down": "fall"}


class Score(Struct, frozen=True):
    """One test of one sample: a symbol's latest bars or, if `episode` is given, that episode's."""

    symbol: str
    bar: str
    episode: str | None
    test: str
    statistic: float | None
    pvalue: float | None
    draws: int
    reason: str | None


@dataclass(frozen=True)
class Window:
    """The bars of a track from `first` to before `stop`, and their trial."""

    track: ReviewedSeries
    first: int
    stop: int
    trial: Trial

    def time(self, position: int) -> datetime:
        return to_datetime(int(self.track.times[self.first : self.stop][position]))


@dataclass(frozen=True)
class Tested:
    window: Window
    opening: Opening
    significance: Significance

    @property
    def evidence(self) -> str:
        found = self.significance
        return f"{TITLES[self.window.trial.test]} p = {found.pvalue:.2g}, q = {found.qvalue:.2g}"


@dataclass(frozen=True)
class Bench:
    """What all families of tests share."""

    settings: NightlySettings
    spread: Spread
    progress_bar: ProgressBar
    now: datetime

    def window(self, track: ReviewedSeries, stop: int, length: int, **particulars: Any) -> Window:
        first, profile = max(stop - length, 0), track.profile
        seed = track.seed(self.settings.seed, int(track.times[stop - 1]))
        particulars = {"draws": self.settings.draws} | particulars
        trial = Trial(track.prices[first:stop], profile.levels, profile.detrend, seed, **particulars)
        return Window(track, first, stop, trial)

    def test_family(self, windows: Sequence[Window], title: str) -> list[Tested | str]:
        """Each window's result with false discoveries controlled over them all, or why it has none."""
        with self.progress_bar(title) as progress:
            openings = []
            for opening in self.spread(Trial.open, (window.trial for window in windows)):
                openings.append(opening)
                progress(len(openings), len(windows) + 1)
            tested = [
                (w.trial, o.tally) for w, o in zip(windows, openings, strict=True) if not isinstance(o, str)
            ]
            trials, tallies = [trial for trial, _ in tested], [tally for _, tally in tested]
            rate, draws = self.settings.false_discovery_rate, self.settings.draws
            found = iter(control_discoveries(trials, tallies, rate, draws, self.spread))
        return [
            opening if isinstance(opening, str) else Tested(window, opening, next(found))
            for window, opening in zip(windows, openings, strict=True)
        ]


@dataclass(frozen=True)
class SymbolResults:
    verdicts: list[SymbolVerdict]
    scores: list[Score]
    tested: list[Tested]


@dataclass(frozen=True)
class EpisodeResults:
    verdicts: list[EpisodeVerdict]
    scores: list[Score]


def judge_symbols(tracks: Sequence[ReviewedSeries], bench: Bench) -> SymbolResults:
    """All seven tests on each track's latest bars. GSADF decides, as it finds a run anywhere among them."""
    windows = [bench.window(track, len(track.bars), bench.settings.window_bars) for track in tracks]
    family = bench.test_family(windows, "Testing symbols")
    results = SymbolResults([], [], [each for each in family if not isinstance(each, str)])
    for window, tested in zip(windows, family, strict=True):
        verdict: SymbolOutcome
        if isinstance(tested, str):
            verdict, reason = "untested", f"Not tested: {tested}."
        elif tested.significance.discovery:
            move = MOVES[tested.opening.direction]
            verdict, reason = "explosive", f"These bars hold an explosive {move} ({tested.evidence})."
        else:
            verdict, reason = "no_evidence", f"No evidence of explosive behaviour ({tested.evidence})."
        results.verdicts.append(
            SymbolVerdict(verdict=verdict, reason=reason, judged_at=bench.now, **_particulars(window, tested))
        )
        results.scores.extend(_scores(tested, None))
    return results


def judge_episodes(tracks: Sequence[ReviewedSeries], bench: Bench) -> EpisodeResults:
    """Each episode on the bars up to its peak: the collapse that follows would hide it from every test."""
    episodes = [(track, episode) for track in tracks for episode in track.episodes]
    windows = [_episode_window(track, episode, bench) for track, episode in episodes]
    results = EpisodeResults([], [])
    family = bench.test_family(windows, "Testing episodes")
    for (_, episode), window, tested in zip(episodes, windows, family, strict=True):
        verdict, reason = _episode_verdict(episode, window, tested)
        refined = None
        if not isinstance(tested, str):
            latest = _alert_position(window.track, episode, window.first, window.stop)
            refined = window.time(break_position(window.trial.values(), episode.direction, latest))
        results.verdicts.append(
            EpisodeVerdict(
                episode=episode.id,
                direction=episode.direction,
                verdict=verdict,
                reason=reason,
                opened_at=to_datetime(episode.opened_at),
                ended_at=None if episode.ended_at == FOREVER else to_datetime(episode.ended_at),
                started_at=to_datetime(episode.started_at),
                refined_start=refined,
                judged_at=bench.now,
                **_particulars(window, tested),
            )
        )
        results.scores.extend(_scores(tested, episode.id))
    return results


def _episode_window(track: ReviewedSeries, episode: LiveEpisode, bench: Bench) -> Window:
    start, end = track.position(episode.started_at), track.position(episode.ended_at)
    run = track.prices[start : max(start, end) + 1]
    stop = start + int(np.argmax(run) if episode.direction == "up" else np.argmin(run)) + 1
    length, test = bench.settings.episode_bars, bench.settings.episode_test
    # supDFC's path runs over the dates of the break, and all its windows end at the peak anyway.
    watch_from = _alert_position(track, episode, max(stop - length, 0), stop) if test == "gsadf" else 0
    return bench.window(track, stop, length, test=test, watch_from=watch_from)


def _alert_position(track: ReviewedSeries, episode: LiveEpisode, first: int, stop: int) -> int:
    """Within these bars. An episode from a backfill may be announced after its peak."""
    return min(max(track.position(episode.opened_at), first), stop - 1) - first


def _episode_verdict(
    episode: LiveEpisode, window: Window, tested: Tested | str
) -> tuple[EpisodeOutcome, str]:
    bars, move = window.stop - window.first, MOVES[episode.direction]
    if isinstance(tested, str):
        return "too_short" if bars < FEWEST_BARS else "not_confirmed", f"Not tested: {tested}."
    if tested.significance.discovery and tested.opening.direction == episode.direction:
        return "confirmed", f"The {move} is explosive ({tested.evidence})."
    if tested.significance.discovery:
        return "not_confirmed", f"What is explosive is the {MOVES[tested.opening.direction]} before it."
    run, shortest = window.stop - 1 - window.track.position(episode.started_at), default_window(bars)
    if run < shortest:
        lasted = f"The {move} took {run} bars, and the test's shortest window is {shortest}"
        return "too_short", f"{lasted} ({tested.evidence})."
    if tested.significance.pvalue <= LEVEL:
        return "not_confirmed", f"Significant by itself, but not among all episodes ({tested.evidence})."
    return "not_confirmed", f"A random walk with this volatility could give the {move} ({tested.evidence})."


def _particulars(window: Window, tested: Tested | str) -> dict[str, Any]:
    track, count = window.track, window.stop - window.first
    sample = {"observations": count, "first": window.time(0), "last": window.time(-1)}
    figures = {}
    if not isinstance(tested, str):
        found = tested.significance
        figures = {"statistic": tested.opening.statistic, "pvalue": found.pvalue, "qvalue": found.qvalue}
    return {"symbol": track.symbol, "bar": track.bar, **sample, **figures}


def _scores(tested: Tested | str, episode: str | None) -> Iterator[Score]:
    if not isinstance(tested, str):
        track, found = tested.window.track, tested.significance
        deciding = Figure(tested.opening.statistic, found.pvalue, found.draws)
        for name in TEST_NAMES:
            each = deciding if name == tested.window.trial.test else tested.opening.figures[name]
            yield Score(
                track.symbol, track.bar, episode, name, each.statistic, each.pvalue, each.draws, each.reason
            )
