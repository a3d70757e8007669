"""A replay as tables, charts and JSON."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import partial
from typing import Any

from bubblewatch.batch.presentation import Block, Chart, Section, Summary, Table, summary_of
from bubblewatch.batch.replay import stories as story
from bubblewatch.batch.replay.aftermath import aftermath_blocks, what_followed
from bubblewatch.batch.replay.charts import detector_figure, price_figure
from bubblewatch.batch.replay.group_report import group_blocks, group_documents
from bubblewatch.batch.replay.running import Replay, bar_rows, series_of
from bubblewatch.batch.replay.series import ReviewedSeries
from bubblewatch.batch.replay.stories import ChartedStory, by_symbol, stories_of
from bubblewatch.batch.replay.wording import MOST_SYMBOLS, counted, when
from bubblewatch.engine.groups.context import Groups
from bubblewatch.engine.kinds import EPISODE_KINDS
from bubblewatch.engine.pipeline import REJECT_DETAILS, Reject
from bubblewatch.engine.records import Alert
from bubblewatch.engine.status import Status
from bubblewatch.engine.stories import GRADES
from bubblewatch.schemas import alerts as records

_MOST_ROWS = 100


def document(replay: Replay) -> dict[str, Any]:
    series, groups = series_of(replay), replay.groups
    stories = stories_of(series)
    return {
        "alerts": [records.Alert.of(alert) for alert in replay.alerts],
        "symbols": [asdict(status) for status in replay.symbols],
        "rejected": {reason: len(group) for reason, group in _by_reason(replay.rejects).items()},
        "stories": [each.record() for each in stories],
        "aftermath": what_followed(series),
        "groups": group_documents(groups),
        "group_alerts": replay.group_alerts,
        "alert_context": {it.id: found for it in replay.alerts if (found := groups.context(it))},
        "story_context": {it.told.id: found for it in stories if (found := groups.story_context(it.told))},
    }


def reject_notes(rejects: Sequence[Reject], place: Callable[[int], str]) -> list[str]:
    """A sentence a reason, with the first case."""
    return [
        f"left out {len(group):,} tick{'s' * (len(group) > 1)} ({reason}), first {group[0].symbol!r} at "
        f"{group[0].price:g} on {place(group[0].origin)}: {REJECT_DETAILS[reason]}"
        for reason, group in _by_reason(rejects).items()
    ]


def _by_reason(rejects: Sequence[Reject]) -> dict[str, list[Reject]]:
    groups: dict[str, list[Reject]] = {}
    for reject in rejects:
        groups.setdefault(reject.reason, []).append(reject)
    return groups


def status_table(statuses: Sequence[Status]) -> Table:
    """Volatility, drawdown, value at risk and expected shortfall are shares of the price, or price units."""
    rows = [
        (
            status.symbol,
            status.bar,
            status.bars,
            status.last_price,
            _state(status),
            status.risk.volatility,
            status.risk.drawdown,
            status.risk.value_at_risk,
            status.risk.expected_shortfall,
            status.risk.as_index,
            status.risk.epm,
            status.risk.reason or "",
        )
        for status in statuses
    ]
    risks = (
        "volatility",
        "drawdown",
        "value at risk",
        "exp. shortfall",
        "AS index",
        "EPM",
        "no index because",
    )
    return Table(("symbol", "bar", "bars", "last price", "state", *risks), rows)


def _state(status: Status) -> str:
    if told := status.story:
        return " and ".join(episode.kind for episode in told.episodes)
    training = f"training, {max(status.bars - 1, 0)} of {status.training_bars}"
    return training if status.state == "training" else status.state


@summary_of.register
def summarise(replay: Replay, name: str = "the ticks", notes: Sequence[str] = ()) -> Summary:
    series = series_of(replay)
    stories = stories_of(series)
    own = by_symbol(stories, (status.symbol for status in replay.symbols))
    ranks = {symbol: rank for rank, symbol in enumerate(own)}
    statuses = sorted(replay.symbols, key=lambda status: ranks[status.symbol])
    sections = [
        Section("", [_headline(replay, stories), *notes]),
        Section("At the last bar", [status_table(statuses)]),
        *([Section("Groups", group_blocks(replay.groups))] if replay.groups.series else []),
        Section("Stories", _stories(stories, replay.groups)),
        Section("What followed the alerts", aftermath_blocks(what_followed(series))),
        Section("Alerts", [_alerts(replay.alerts, replay.groups)]),
    ]
    widths = defaultdict(list)
    for each in series:
        widths[each.symbol].append(each)
    drawn = [symbol for symbol in own if symbol in widths]
    if len(drawn) > MOST_SYMBOLS:
        sections.append(Section("", [f"A report draws the first {MOST_SYMBOLS} of these symbols."]))
    for symbol in drawn[:MOST_SYMBOLS]:
        charts = [chart for each in widths[symbol] for chart in _charts(replay, each, own[symbol])]
        sections.append(Section(symbol, charts, key=symbol))
    return Summary(f"Replay of {name}", sections)


def _headline(replay: Replay, stories: Sequence[ChartedStory]) -> str:
    kinds = Counter[str](alert.kind for alert in replay.alerts)
    opened = ", ".join(f"{kinds[kind]:,} {kind}" for kind in sorted(EPISODE_KINDS) if kinds[kind]) or "none"
    bars, symbols = (
        sum(status.bars for status in replay.symbols),
        {status.symbol for status in replay.symbols},
    )
    on_ticks = "".join(
        f"{kind.capitalize()}s: {kinds[kind]:,}. " for kind in ("shock", "surge") if kinds[kind]
    )
    still = sum(each.is_open for each in stories)
    return (
        f"{counted(bars, 'bar')} of {counted(len(symbols), 'symbol')}. Episodes opened: {opened}. "
        f"{on_ticks}"
        f"Stories: {len(stories):,}, of which {still:,} still open."
    )


def _news(alert: Alert, groups: Groups) -> str:
    """Its message, without the symbol and the width that have columns of their own, and its context."""
    news = alert.message.removeprefix(f"{alert.symbol} ({alert.bar} bars): ").removeprefix(
        f"{alert.symbol}: "
    )
    context = groups.context(alert)
    return f"{news}. {context.move:+,.1%} that day; {context.words}" if context else news


def _stories(stories: Sequence[ChartedStory], groups: Groups) -> list[Block]:
    rest = f" The first {_MOST_ROWS} of {len(stories):,}." * (len(stories) > _MOST_ROWS)
    rows = [each.cells() for each in stories[:_MOST_ROWS]]
    for row, each in zip(rows, stories, strict=False) if groups.series else ():
        row.append(context.words if (context := groups.story_context(each.told)) else "")
    columns = (*story.COLUMNS, "meanwhile") if groups.series else story.COLUMNS
    return [Table(columns, rows, f"Open ones first, and then by size.{rest}") if rows else "None."]


def _alerts(alerts: Sequence[Alert], groups: Groups) -> Block:
    rows = [
        (when(a.ts, a.bar), a.symbol, a.bar, a.kind, a.price, _news(a, groups)) for a in alerts[-_MOST_ROWS:]
    ]
    rest = f"The latest {_MOST_ROWS} of {len(alerts):,}; --json has all." * (len(alerts) > _MOST_ROWS)
    return Table(("time (UTC)", "symbol", "bar", "kind", "price", "what"), rows, rest) if rows else "None."


def _charts(replay: Replay, series: ReviewedSeries, stories: Sequence[ChartedStory]) -> list[Block]:
    def note(part: story.Part) -> str:
        return f"{part.episode.kind}: {part.move} from start to peak"

    figure = partial(price_figure, series, stories, lambda each: each.told.grade != GRADES[0], note)
    caption = f"Adjusted prices, {series.bar} bars. Large moves are shaded darker than small but steady ones."
    charts: list[Block] = [Chart(figure, caption)]
    if "gauges" in ((bars := bar_rows(replay, series)).dtype.names or ()):
        charts.append(Chart(partial(detector_figure, bars), "Each detector's statistic over its boundary"))
    return charts
