"""The night in words, tables and charts: the morning's answer first, then the evidence."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial

from bubblewatch.batch.bubbles.statistics import TITLES
from bubblewatch.batch.nightly.audit.alert_rates import AlertRate
from bubblewatch.batch.nightly.parts import Part, Result
from bubblewatch.batch.nightly.report import charts
from bubblewatch.batch.nightly.report.cross_section import (
    dependence_blocks,
    foresight_blocks,
    herding_blocks,
    ranking_blocks,
)
from bubblewatch.batch.nightly.report.wording import Blocks, first_rows, probability
from bubblewatch.batch.nightly.run import Night
from bubblewatch.batch.nightly.verdicts.episodes import EpisodeResults
from bubblewatch.batch.nightly.verdicts.judging import Score, SymbolResults
from bubblewatch.batch.nightly.verdicts.misses import Stretch
from bubblewatch.batch.nightly.verdicts.significance import LEVEL
from bubblewatch.batch.presentation import Chart, Section, Summary, Table
from bubblewatch.batch.replay.wording import counted, when
from bubblewatch.engine.numerics.periods import DAY, to_datetime
from bubblewatch.schemas.nightly import EpisodeVerdict

_KINDS = {"up": "bubble", "down": "crash"}
_PANELS = 6
_OTHER_TESTS = ("sup_adf", "sup_df", "sup_dfc", "sup_bt", "sup_b", "sup_k")


def brief(night: Night) -> Summary:
    """What a terminal or a scheduler's log shows."""
    return Summary(_title(night), [Section("", headline(night)), *_findings(night, 10), _parts(night)])


def summarise(night: Night) -> Summary:
    sections = [
        Section("", [*headline(night), *_panels(night)]),
        *_findings(night, 200),
        _section("Which alerts hold up", night.episodes, partial(_episodes, night)),
        _section("What the monitor missed", night.stretches, _misses),
        _section("Alerts raised and alerts promised", night.rates, _rates),
        _section("Explosive behaviour in the latest bars", night.symbols, partial(_symbols, night)),
        *(
            _section(f"Do alerts foretell returns? ({bar})", part, foresight_blocks)
            for bar, part in night.foresight.items()
        ),
        _section("Ranking by economic performance measure", night.ranking, ranking_blocks),
        *(
            _section(f"Dependence beyond the market ({bar})", part, dependence_blocks)
            for bar, part in night.dependence.items()
        ),
        _section("Herding in flagged stocks", night.herding, herding_blocks),
        _parts(night, night.notes),
    ]
    return Summary(_title(night), sections)


def _title(night: Night) -> str:
    status = {"clean": "clean", "findings": counted(night.new_findings, "new finding"), "failed": "FAILED"}
    return f"Nightly revalidation, {night.started_at:%Y-%m-%d %H:%M} UTC: {status[night.status]}"


def headline(night: Night) -> list[str]:
    lines = [f"Failed. {failure}" for failure in night.failures]
    if tracks := night.tracks.result:
        bars, names = sum(len(t.bars) - t.reviewed_from for t in tracks), len({t.symbol for t in tracks})
        first, last = min(t.times[t.reviewed_from] for t in tracks), max(t.times[-1] for t in tracks)
        span = f"{when(int(first), tracks[0].bar)} to {when(int(last), tracks[0].bar)}"
        lines.append(f"{counted(bars, 'bar')} of {counted(names, 'symbol')}, {span}, from {night.source}.")
    if replay := night.exactness.result:
        rest = {"wrong": replay.wrong, "in flight": replay.pending, "unverifiable": replay.unverifiable}
        others = "".join(f", {count:,} {fate}" for fate, count in rest.items() if count)
        right = f"{counted(replay.matched, 'alert')} exactly right"
        lines.append(f"Replay of {counted(replay.bars, 'bar')}: {right}{others}.")
    if tracks and (episodes := night.episodes.result):
        since = to_datetime(int(max(track.times[-1] for track in tracks)) - DAY)
        current = [each for each in episodes.verdicts if not each.ended_at or each.ended_at > since]
        lines.append(
            f"Episodes open in the last day of bars: {_fates(current)}. In all: {_fates(episodes.verdicts)}."
        )
    if symbols := night.symbols.result:
        explosive = sum(each.verdict == "explosive" for each in symbols.verdicts)
        lines.append(f"Explosive in their latest bars: {explosive:,} of {len(symbols.verdicts):,} series.")
    if night.stretches.result is not None:
        missed = Counter(each.discovery for each in night.stretches.result if each.monitor == "missed")
        weaker = f", and {missed[False]:,} on evidence that may be chance" if missed[False] else ""
        lines.append(f"Explosive runs that the monitor missed: {missed[True]:,}{weaker}.")
    return lines


def _fates(verdicts: Sequence[EpisodeVerdict]) -> str:
    count: Counter[str] = Counter(each.verdict for each in verdicts)
    words = {"confirmed": "confirmed", "not_confirmed": "not confirmed", "too_short": "too short to tell"}
    return ", ".join(f"{count[name]:,} {word}" for name, word in words.items() if name in count) or "none"


def _section(heading: str, part: Part[Result], blocks: Callable[[Result], Blocks]) -> Section:
    if part.result is None:
        return Section(heading, [f"{part.status.capitalize()}: {part.reason}."])
    return Section(heading, blocks(part.result))


def _findings(night: Night, most: int) -> list[Section]:
    rows = [
        [
            "new" if each.new else f"since {each.first_seen:%Y-%m-%d}",
            each.kind.replace("_", " "),
            each.symbol,
            each.bar,
            each.detail,
        ]
        for each in night.findings
    ]
    table = first_rows(["Seen", "Finding", "Symbol", "Bar", "Detail"], rows, most, "findings")
    return [Section("Findings", [table])] if rows else []


def _parts(night: Night, notes: Sequence[str] = ()) -> Section:
    rows = [
        [part.title, part.status, f"{part.seconds:.1f} s", part.reason or ""] for part in night.parts.values()
    ]
    blocks: Blocks = [Table(["Part", "Status", "Time", "Reason"], rows)]
    if added := night.archived.result:
        blocks.append(
            f"Archived {counted(added.bars, 'new bar')} and {counted(added.alerts, 'new alert')}, and passed over "
            f"{counted(added.repeats, 'repeat')}."
        )
    return Section("This run", [*blocks, *notes[:50]])


def _panels(night: Night) -> Blocks:
    """A few series are shown whole. Of more, the open episodes, then the confirmed or missed, then the latest."""
    episodes = night.episodes.result.verdicts if night.episodes.result else []
    missed = [each for each in night.stretches.result or [] if each.monitor == "missed"]
    tracks = {(track.symbol, track.bar): track for track in night.tracks.result or []}
    if len(tracks) <= _PANELS:
        views, which = [charts.whole(track) for track in tracks.values()], ""
    else:
        news = [
            (
                (not e.ended_at, e.verdict == "confirmed", e.opened_at),
                e.symbol,
                e.bar,
                e.started_at,
                e.ended_at,
            )
            for e in episodes
        ]
        news += [((False, e.discovery, e.end), e.symbol, e.bar, e.start, e.end) for e in missed]
        spans: dict[tuple[str, str], charts.View] = {}
        for _, symbol, bar, start, end in sorted(news, key=lambda item: item[0], reverse=True):
            if len(spans) < _PANELS:
                spans.setdefault((symbol, bar), charts.around(tracks[symbol, bar], start, end))
        views = list(spans.values())
        which = ", around the open, the confirmed and the latest episodes"
    caption = f"Adjusted prices{which}. Hover over an episode for the reason of its verdict."
    return [Chart(partial(charts.price_panels, views, episodes, missed), caption)] if views else []


def _pvalues(scores: Sequence[Score]) -> dict[tuple[str, str, str | None, str], float | None]:
    return {(each.symbol, each.bar, each.episode, each.test): each.pvalue for each in scores}


def _episodes(night: Night, results: EpisodeResults) -> Blocks:
    if not results.verdicts:
        return ["The monitor opened no episode."]
    settings, pvalues = night.settings, _pvalues(results.scores)
    second = "sup_dfc" if settings.episode_test == "gsadf" else "gsadf"
    rows = [
        [
            each.symbol,
            each.bar,
            _KINDS[each.direction],
            when(each.opened_at, each.bar),
            when(each.ended_at, each.bar) or "open",
            each.verdict.replace("_", " "),
            *(when(moment, each.bar) for moment in (each.started_at, each.refined_start, each.last)),
            *map(probability, (each.pvalue, each.qvalue)),
            probability(pvalues.get((each.symbol, each.bar, each.episode, second))),
        ]
        for each in sorted(
            results.verdicts, key=lambda each: (not each.ended_at, each.opened_at), reverse=True
        )
    ]
    deciding = TITLES[settings.episode_test]
    columns = ["Symbol", "Bar", "Kind", "Alert", "Ended", "Verdict", "Live start", "Refined start", "Peak"]
    return [
        f"Open episodes first, then the latest. Each is tested on up to {settings.episode_bars:,} bars "
        f"that end at its peak, and is confirmed if q, {deciding}'s p-value adjusted for the number of "
        f"episodes, is at most {settings.false_discovery_rate:g}, and p at most {LEVEL:g}. The alert chose "
        "the sample, which flatters every p-value here, and supDFC's far more than GSADF's. Not confirmed "
        "does not mean refuted: the tests have little power against a slow run.",
        first_rows([*columns, f"{deciding} p", "q", f"{TITLES[second]} p"], rows, 100, "episodes"),
    ]


def _misses(stretches: list[Stretch]) -> Blocks:
    if not stretches:
        return ["Nothing: the ex-post tests date no explosive run in the history under review."]
    count = Counter(each.monitor for each in stretches)
    rows = [
        [
            each.symbol,
            each.bar,
            _KINDS[each.direction],
            *(when(moment, each.bar) for moment in (each.start, each.peak)),
            each.move,
            each.monitor,
            "strong" if each.discovery else "may be chance",
            *map(probability, (each.pvalue, each.qvalue)),
        ]
        for each in sorted(stretches, key=lambda each: (each.monitor != "missed", each.qvalue, each.pvalue))
    ]
    columns = ["Symbol", "Bar", "Kind", "Start", "Peak", "Move", "Monitor", "Evidence", "GSADF p", "q"]
    unwatched = f"; {count['unwatched']:,} came during training or a backfill" if count["unwatched"] else ""
    return [
        f"In windows that no alert chose, GSADF dates {counted(len(stretches), 'explosive run')}. The monitor "
        f"caught {count['caught']:,} and missed {count['missed']:,}{unwatched}. Evidence is strong if it "
        "survives false-discovery control. The rest reject at 5%, as one window in twenty does by chance.",
        first_rows(columns, rows, 30, "stretches"),
    ]


def _rates(rates: list[AlertRate]) -> Blocks:
    if not rates:
        return ["Every symbol is still training."]
    rows = [
        [
            each.bar,
            each.kind,
            each.monitored_bars,
            each.alerts,
            f"{each.expected_alerts:,.1f}",
            f"{each.blocks:,} of {each.block_bars:,} bars",
            f"{100 * each.promised:g}%",
            None if each.realised is None else f"{each.realised:.1%} ({each.lower:.1%} to {each.upper:.1%})",
        ]
        for each in rates
    ]
    columns = ["Bar", "Kind", "Monitored bars", "Alerts", "Expected if no bubble", "Blocks", "Promised"]
    return [
        "The promise is the share of blocks with an alert where there is no bubble. Real bubbles, and a steady "
        "drift, add to the realised share.",
        Table([*columns, "Realised (95% interval)"], rows),
    ]


def _symbols(night: Night, results: SymbolResults) -> Blocks:
    settings, pvalues = night.settings, _pvalues(results.scores)
    tested = sorted(
        (each for each in results.verdicts if each.pvalue), key=lambda e: (e.pvalue, -(e.statistic or 0))
    )
    rows = [
        [
            each.symbol,
            each.bar,
            each.verdict.replace("_", " "),
            each.statistic,
            *map(probability, (each.pvalue, each.qvalue)),
            *(probability(pvalues[each.symbol, each.bar, None, name]) for name in _OTHER_TESTS),
        ]
        for each in tested
    ]
    columns = ["Symbol", "Bar", "Verdict", "GSADF", "p", "q", *(f"{TITLES[name]} p" for name in _OTHER_TESTS)]
    untested = [[each.symbol, each.bar, each.reason] for each in results.verdicts if each.pvalue is None]
    return [
        f"The latest {settings.window_bars:,} bars of each series, strongest evidence first, with p-values from "
        f"{settings.draws:,} wild-bootstrap draws or more. GSADF decides, at a false-discovery rate of "
        f"{100 * settings.false_discovery_rate:g}%; the other p-values are not adjusted.",
        *([first_rows(columns, rows, 25, "symbols")] if rows else []),
        *([first_rows(["Symbol", "Bar", "Reason"], untested, 10, "symbols")] if untested else []),
    ]
