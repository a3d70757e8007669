"""Verdicts on symbols, and what all families of tests share."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from msgspec import Struct

from bubblewatch.batch.bubbles.statistics import TITLES
from bubblewatch.batch.nightly.verdicts.portraits import dates_of, root_of, sign_figures
from bubblewatch.batch.nightly.verdicts.significance import Significance, Spread, control_discoveries
from bubblewatch.batch.nightly.verdicts.trials import Figure, Opening, Trial, break_position
from bubblewatch.batch.replay.series import ReviewedSeries
from bubblewatch.engine.numerics.periods import to_datetime
from bubblewatch.schemas.nightly import SymbolOutcome, SymbolVerdict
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

    @property
    def particulars(self) -> dict[str, Any]:
        sample = {"observations": self.stop - self.first, "first": self.time(0), "last": self.time(-1)}
        return {"symbol": self.track.symbol, "bar": self.track.bar, **sample}

    def scores(self, figures: Mapping[str, Figure], episode: str | None = None) -> list[Score]:
        track = self.track
        return [Score(track.symbol, track.bar, episode, name, **vars(each)) for name, each in figures.items()]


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
            SymbolVerdict(
                verdict=verdict, reason=reason, judged_at=bench.now, **_particulars(window, tested, bench)
            )
        )
        if not isinstance(tested, str):
            found, opening = tested.significance, tested.opening
            deciding = {window.trial.test: Figure(opening.statistic, found.pvalue, found.draws)}
            results.scores.extend(window.scores(opening.figures | deciding))
    return results


def _particulars(window: Window, tested: Tested | str, bench: Bench) -> dict[str, Any]:
    if isinstance(tested, str):
        return window.particulars
    found, opening, track = tested.significance, tested.opening, window.track
    figures: dict[str, Any] = {"statistic": opening.statistic, "pvalue": found.pvalue, "qvalue": found.qvalue}
    if found.discovery and opening.direction == "up":
        y = window.trial.values()[: opening.position + 1]
        start = window.first + break_position(y, "up", opening.position)
        figures["root"] = root_of(track, start, window.first + opening.position)
        figures["dates"] = dates_of(track, window.first, window.stop)
    return window.particulars | figures | sign_figures(window.trial, bench.settings)
