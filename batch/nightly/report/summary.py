"""The night in words, tables and charts: the morning's answer first, then the evidence."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import get_args

from bubblewatch.batch.nightly.audit.alert_rates import AlertRate
from bubblewatch.batch.nightly.audit.backtests import Checked
from bubblewatch.batch.nightly.parts import Part, Result
from bubblewatch.batch.nightly.report.cross_section import (
    dependence_blocks,
    foresight_blocks,
    herding_blocks,
    ranking_blocks,
)
from bubblewatch.batch.nightly.report.verdicts import Pages, symbol_blocks
from bubblewatch.batch.nightly.report.wording import Blocks, first_rows, probability
from bubblewatch.batch.nightly.run import Night
from bubblewatch.batch.nightly.verdicts.misses import Stretch
from bubblewatch.batch.presentation import Chart, Section, Summary, Table
from bubblewatch.batch.replay.aftermath import aftermath_blocks
from bubblewatch.batch.replay.wording import MOST_SYMBOLS, counted, when
from bubblewatch.batch.risk.report import backtest_table
from bubblewatch.engine.numerics.periods import DAY, to_datetime
from bubblewatch.engine.risk.backtests import Zone
from bubblewatch.schemas.nightly import EpisodeVerdict

_KINDS = {"up": "rise", "down": "fall"}


def brief(night: Night) -> Summary:
    """What a terminal or a scheduler's log shows."""
    return Summary(_title(night), [Section("", headline(night)), *_findings(night, 10), _parts(night)])


def summarise(night: Night) -> Summary:
    pages = Pages(night)
    sections = [
        Section("", headline(night)),
        *_findings(night, 200),
        *pages.overview(),
        *pages.sections(),
        _section("Which alerts hold up", night.episodes, lambda _: pages.story_blocks()),
        _section("What followed the alerts", night.aftermath, aftermath_blocks),
        _section("Value at risk and expected shortfall", night.backtests, partial(_backtests, night)),
        _section("What the monitor missed", night.stretches, _misses),
        _section("Alerts raised and alerts promised", night.rates, _rates),
        _section(
            "Explosive behaviour in the latest bars", night.symbols, partial(symbol_blocks, night.settings)
        ),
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
        rest = {
            "raised by ticks and within their bars": replay.within_bars,
            "wrong": replay.wrong,
            "in flight": replay.pending,
            "unverifiable": replay.unverifiable,
        }
        others = "".join(f", {count:,} {fate}" for fate, count in rest.items() if count)
        right = f"{counted(replay.matched, 'alert')} exactly right"
        lines.append(f"Replay of {counted(replay.bars, 'bar')}: {right}{others}.")
        if replay.other_revision:
            lines.append(
                f"Not checked exactly: {counted(replay.other_revision, 'bar')} made by another revision of the "
                "engine's rules, or following on from such. A reset and a backfill start a symbol afresh."
            )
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
    if promised := night.rates.result:
        raised, chance = sum(each.alerts for each in promised), sum(each.expected_alerts for each in promised)
        lines.append(f"Bubble and crash alerts: {raised:,}, where chance alone gives {chance:,.1f}.")
    for subject, checked in (("series", night.backtests.result), ("books", night.book_backtests.result)):
        if checked:
            lights = Counter(each.traffic_light for each in checked)
            zones = ", ".join(f"{lights[zone]:,} {zone}" for zone in get_args(Zone) if lights[zone])
            lines.append(f"Value at risk of {subject}, by the Basel traffic light: {zones}.")
    return lines


def _fates(verdicts: Sequence[EpisodeVerdict]) -> str:
    count: Counter[str] = Counter(each.verdict for each in verdicts)
    words = {
        "confirmed": "confirmed",
        "not_confirmed": "not confirmed",
        "too_short": "too short to tell",
        "too_old": "too old to judge",
    }
    return ", ".join(f"{count[name]:,} {word}" for name, word in words.items() if name in count) or "none"


def _section(
    heading: str, part: Part[Result], blocks: Callable[[Result], Sequence[str | Table | Chart]]
) -> Section:
    if part.result is None:
        return Section(heading, [f"{part.status.capitalize()}: {part.reason}."])
    return Section(heading, list(blocks(part.result)))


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


def _backtests(night: Night, symbols: list[Checked]) -> Blocks:
    books = night.book_backtests.result or []
    worst = sorted(symbols, key=lambda each: (-each.recent_exceedances, each.name))[:MOST_SYMBOLS]
    blocks: Blocks = [
        "Each bar's loss against the figures that were published at the close before it. A small p-value "
        "rejects them. Books come first, and then the series with the most exceedances in their last 250 bars."
    ]
    for where, bars, beyond in (
        ("all bars", sum(e.observations for e in symbols), sum(e.exceedances for e in symbols)),
        (
            "open episodes",
            sum(e.episode_observations for e in symbols),
            sum(e.episode_exceedances for e in symbols),
        ),
    ):
        blocks += [f"In {where}: exceeded on {beyond:,} of {bars:,} ({beyond / bars:.2%})."] if bars else []
    several = len({each.bar for each in symbols}) > 1
    named = [(f"book {each.name}", each) for each in books]
    named += [(f"{each.name} ({each.bar})" if several else each.name, each) for each in worst]
    return [*blocks, backtest_table(named)] if named else ["No forecast has a bar after it yet."]
