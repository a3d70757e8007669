"""The nightly run: its parts, in order."""

import tempfile
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache, partial
from itertools import groupby
from pathlib import Path
from typing import Any, Literal

from msgspec.structs import replace

from bubblewatch.batch.nightly.archive.archiving import Archived
from bubblewatch.batch.nightly.audit.alert_rates import AlertRate, alert_rates
from bubblewatch.batch.nightly.audit.backtests import Checked, backtest_books
from bubblewatch.batch.nightly.audit.exactness import Exactness
from bubblewatch.batch.nightly.cross_section.flagged_herding import FlaggedHerding, compare_herding
from bubblewatch.batch.nightly.cross_section.market import CrossSection, cross_section
from bubblewatch.batch.nightly.cross_section.ranking import Standing, rank_universe
from bubblewatch.batch.nightly.cross_section.regressions import (
    Dependence,
    Foresight,
    foresight,
    residual_dependence,
)
from bubblewatch.batch.nightly.findings import Finding, Ledger
from bubblewatch.batch.nightly.parts import NoInputError, Part, Result, attempt
from bubblewatch.batch.nightly.sources import ArchiveSource, FileSource
from bubblewatch.batch.nightly.verdicts import workers
from bubblewatch.batch.nightly.verdicts.episodes import EpisodeResults, judge_episodes
from bubblewatch.batch.nightly.verdicts.judging import (
    Bench,
    ProgressBar,
    SymbolResults,
    judge_symbols,
)
from bubblewatch.batch.nightly.verdicts.misses import Stretch, find_stretches
from bubblewatch.batch.replay.aftermath import Aftermath, what_followed
from bubblewatch.batch.replay.series import ReviewedSeries
from bubblewatch.batch.replay.stories import ChartedStory, stories_of
from bubblewatch.engine.errors import InputError
from bubblewatch.schemas.books import Forecast
from bubblewatch.schemas.nightly import MissedBubble, SymbolVerdict
from bubblewatch.schemas.sections.nightly import NightlySettings

# The market's betas are taken to hold for about a year of daily bars.
_PANEL_PERIODS = 250


@dataclass(frozen=True)
class Night:
    """All that a run found. `dependence` and `foresight` have a part for each bar width."""

    source: str
    started_at: datetime
    settings: NightlySettings
    notes: list[str]
    findings: list[Finding]
    archived: Part[Archived]
    tracks: Part[list[ReviewedSeries]]
    exactness: Part[Exactness]
    bench: Part[Bench]
    symbols: Part[SymbolResults]
    episodes: Part[EpisodeResults]
    stretches: Part[list[Stretch]]
    published: Part[int]
    rates: Part[list[AlertRate]]
    ranking: Part[list[Standing]]
    dependence: dict[str, Part[Dependence]]
    foresight: dict[str, Part[Foresight]]
    herding: Part[FlaggedHerding]
    stories: list[ChartedStory]
    aftermath: Part[list[Aftermath]]
    backtests: Part[list[Checked]]
    book_backtests: Part[list[Checked]]

    @property
    def parts(self) -> dict[str, Part[Any]]:
        return {
            "archive": self.archived,
            "series": self.tracks,
            "replay": self.exactness,
            "workers": self.bench,
            "symbols": self.symbols,
            "episodes": self.episodes,
            "missed": self.stretches,
            "redis": self.published,
            "alert_rates": self.rates,
            "aftermath": self.aftermath,
            "backtests": self.backtests,
            **({} if self.book_backtests.status == "skipped" else {"book_backtests": self.book_backtests}),
            "ranking": self.ranking,
            **{f"panel_{bar}": part for bar, part in self.dependence.items()},
            **{f"gct_{bar}": part for bar, part in self.foresight.items()},
            "herding": self.herding,
        }

    @property
    def failures(self) -> list[str]:
        return [f"{part.title}: {part.reason}" for part in self.parts.values() if part.status == "failed"]

    @property
    def new_findings(self) -> int:
        return sum(finding.new for finding in self.findings)

    @property
    def status(self) -> Literal["clean", "findings", "failed"]:
        return "failed" if self.failures else "findings" if self.new_findings else "clean"


def run_night(
    source: ArchiveSource | FileSource,
    settings: NightlySettings,
    progress_bar: ProgressBar,
    *,
    ledger: Ledger | None = None,
    publish: Callable[[Sequence[SymbolVerdict]], None] | None = None,
    forecasts: Callable[[], Mapping[str, Sequence[Forecast]]] | None = None,
) -> Night:
    """Raises only for bad settings, and for a price file of which nothing can be used."""
    now = datetime.now(UTC)

    def shown(title: str, work: Callable[[Callable[[int, int], None]], Result]) -> Part[Result]:
        with progress_bar(title) as progress:
            return attempt(title, partial(work, progress))

    archived = shown("Archiving the topics", source.archive)
    # Files that are mapped into memory stay readable when their folder has gone.
    with tempfile.TemporaryDirectory(prefix="bubblewatch-nightly-") as scratch:
        series = shown("Reading the bars", lambda _: source.tracks(settings, Path(scratch)))
        if isinstance(source, FileSource) and series.result == []:
            raise InputError("; ".join(source.notes))
        exactness = shown("Replaying the archive", source.check)

    def tracks() -> list[ReviewedSeries]:
        if not series.needed():
            raise NoInputError("there are no bars yet")
        return series.needed()

    with ExitStack() as stack:
        address = settings.scheduler
        pool = workers.dask_cluster(address) if address else workers.local_cores(settings.threads)
        bench = attempt(
            "Starting the workers", lambda: Bench(settings, stack.enter_context(pool), progress_bar, now)
        )
        symbols = attempt("Testing symbols", lambda: judge_symbols(tracks(), bench.needed()))
        episodes = attempt("Judging episodes", lambda: judge_episodes(tracks(), bench.needed()))
        stretches = attempt(
            "Seeking missed bubbles",
            lambda: find_stretches(tracks(), symbols.needed().tested, bench.needed()),
        )
    published = attempt("Storing verdicts in Redis", lambda: _publish(publish, symbols, episodes, stretches))
    rates = attempt("Counting alerts", lambda: alert_rates(tracks()))
    ranking = attempt("Ranking by EPM", lambda: rank_universe(tracks(), settings.window_bars))
    dependence, predictions = _cross_sections(series.result or [], settings)
    herding = attempt("Comparing herding", lambda: compare_herding(tracks(), settings))
    return Night(
        source=source.name,
        started_at=now,
        settings=settings,
        notes=source.notes,
        findings=ledger.dated(source.findings, now) if ledger else source.findings,
        archived=archived,
        tracks=series,
        exactness=exactness,
        bench=bench,
        symbols=symbols,
        episodes=episodes,
        stretches=stretches,
        published=published,
        rates=rates,
        ranking=ranking,
        dependence=dependence,
        foresight=predictions,
        herding=herding,
        stories=stories_of(series.result or []),
        aftermath=attempt("Following up alerts", lambda: what_followed(tracks())),
        backtests=attempt("Backtesting symbols", lambda: source.backtests if tracks() else []),
        book_backtests=attempt("Backtesting books", lambda: backtest_books(forecasts() if forecasts else {})),
    )


def _cross_sections(
    tracks: Sequence[ReviewedSeries], settings: NightlySettings
) -> tuple[dict[str, Part[Dependence]], dict[str, Part[Foresight]]]:
    dependence, predictions = {}, {}
    for bar, alike in groupby(tracks, lambda track: track.bar):
        section = cache(partial(cross_section, list(alike), settings))
        dependence[bar], predictions[bar] = _regressions(bar, section)
    return dependence, predictions


def _regressions(bar: str, section: Callable[[], CrossSection]) -> tuple[Part[Dependence], Part[Foresight]]:
    return (
        attempt(f"Panel diagnostics, {bar}", lambda: residual_dependence(section(), _PANEL_PERIODS)),
        attempt(f"GCT regression, {bar}", lambda: foresight(section())),
    )


def _publish(
    publish: Callable[[Sequence[SymbolVerdict]], None] | None,
    symbols: Part[SymbolResults],
    episodes: Part[EpisodeResults],
    stretches: Part[list[Stretch]],
) -> int:
    """Yesterday's verdicts stay if today's are not whole."""
    if publish is None:
        raise NoInputError("the run uses no servers")
    own_episodes, own_misses = defaultdict(list), defaultdict(list)
    for episode in episodes.needed().verdicts:
        own_episodes[episode.symbol, episode.bar].append(episode)
    for each in (each for each in stretches.needed() if each.monitor == "missed" and each.discovery):
        reason = f"An explosive move of {each.move}, with no episode open."
        missed = MissedBubble(direction=each.direction, start=each.start, end=each.end, reason=reason)
        own_misses[each.symbol, each.bar].append(missed)
    verdicts = [
        replace(
            verdict,
            episodes=tuple(own_episodes[verdict.symbol, verdict.bar]),
            missed=tuple(own_misses[verdict.symbol, verdict.bar]),
        )
        for verdict in symbols.needed().verdicts
    ]
    publish(verdicts)
    return len(verdicts)
