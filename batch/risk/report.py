"""The risk of series and books as tables and charts."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial

from bubblewatch.batch.presentation import (
    Block,
    Chart,
    Section,
    Summary,
    Table,
    chart_text,
    date_text,
    format_cell,
)
from bubblewatch.batch.presentation.charts import BLUE, INK, MARGIN, RED, Spec, line
from bubblewatch.batch.risk.books import TestedBook
from bubblewatch.batch.risk.series import Record, Series
from bubblewatch.engine.risk.backtests import Backtest
from bubblewatch.schemas.books import Book, Breakdown, Limit

MOST_POSITIONS = 25
MOST_CHARTS = 500
_FIGURES = {
    "nav": "net asset value",
    "value": "value",
    "day_pnl": "profit in the day",
    "pnl": "profit in the last bar",
    "unrealised_pnl": "profit since purchase",
    "gross_exposure": "gross exposure",
    "net_exposure": "net exposure",
    "volatility": "volatility",
    "drawdown": "drawdown",
    "value_at_risk": "value at risk",
    "expected_shortfall": "expected shortfall",
    "as_index": "Aumann-Serrano (AS) index",
    "epm": "economic performance measure",
    "required_capital": "required capital",
}


def backtest_table(tested: Iterable[tuple[str, Backtest]]) -> Table:
    columns = ("name", "bars", "exceeded", "rate (%)", "Kupiec p", "Christoffersen p", "traffic light")
    rows = [
        (
            name,
            test.observations,
            test.exceedances,
            None if test.rate is None else 100 * test.rate,
            test.kupiec_pvalue,
            test.christoffersen_pvalue,
            test.traffic_light,
            test.shortfall_ratio,
            test.shortfall_pvalue,
        )
        for name, test in tested
    ]
    caption = "A small p rejects the figure. The traffic light judges the last 250 bars."
    return Table((*columns, "loss / shortfall", "shortfall p"), rows, caption)


def summarise(
    name: str,
    series: Mapping[str, Series],
    books: Mapping[str, TestedBook],
    failures: Mapping[str, str],
    notes: Sequence[str],
    warnings: Sequence[str],
) -> Summary:
    sections = [Section("Warnings", list(warnings))] if warnings else []
    sections += [_book_section(book) for book in books.values()]
    left_out = [f"Not measured: {symbol}: {reason}" for symbol, reason in failures.items()]
    sections.append(Section("Each series at its last bar", [_series_table(series.values()), *left_out]))
    sections.append(
        Section("Backtests", [backtest_table((name, it.backtest) for name, it in series.items())])
    )
    sections.append(Section("How the files were read", list(notes)))
    held = {position.symbol for book in books.values() for position in book.figures.positions}
    for symbol in sorted(series, key=lambda symbol: symbol not in held)[:MOST_CHARTS]:
        sections.append(Section(symbol, _record_charts(series[symbol].record), key=symbol))
    return Summary(f"Risk of {name}", sections)


def _series_table(series: Iterable[Series]) -> Table:
    def row(it: Series) -> tuple[object, ...]:
        status, risk = it.status, it.status.risk
        shares = (risk.volatility, risk.drawdown, risk.value_at_risk, risk.expected_shortfall)
        shown = [share if share is None or it.history.levels else f"{share:.2%}" for share in shares]
        episodes = ", ".join(episode.kind for episode in status.episodes)
        return status.symbol, status.ts, status.last_price, *shown, risk.as_index, risk.epm, episodes

    series = list(series)
    levels = " or ".join(f"{100 * level:g}%" for level in sorted({it.backtest.level for it in series}))
    columns = ("symbol", "as of", "price", "volatility", "drawdown", "value at risk", "expected shortfall")
    caption = (
        f"For the next {series[0].status.bar} bar, at {levels}. The Aumann-Serrano (AS) index exists only with "
        "a positive mean return; EPM is the mean over that index."
    )
    return Table((*columns, "AS index", "EPM", "open episodes"), list(map(row, series)), caption)


def _book_section(tested: TestedBook) -> Section:
    book = tested.figures
    figures = [
        (label, getattr(book, name), _percent(book.shares.get(name))) for name, label in _FIGURES.items()
    ]
    caption = f"In {book.currency}. Losses are for the next {book.bar} bar, at {100 * book.var_level:g}%"
    caption += (
        f", from {book.observations} aligned returns to {date_text(book.risk_as_of)}."
        if book.risk_as_of
        else "."
    )
    table = Table(("figure", "amount", "of net asset value"), figures, caption)
    if other := book.other_reading:
        both = [(*row, getattr(other, name, "")) for name, row in zip(_FIGURES, figures, strict=True)]
        table = Table(("figure", "amount", "of net asset value", "if it is a split"), both, caption)
    blocks: list[Block] = [table, *book.notes]
    if book.beta_exposure is not None:
        beta = "" if book.beta is None else f", a beta of {book.beta:.2f}"
        blocks.append(f"It moves as {format_cell(book.beta_exposure)} of {book.benchmark} would{beta}.")
    blocks += [f"There is no AS index, since {book.reason}."] if book.reason else []
    blocks += _unmeasured(book) + _episodes(book)
    if book.limits:
        rows = [(it.name.replace("_", " "), *_in_its_unit(it), it.breached) for it in book.limits]
        blocks.append(Table(("limit on", "figure", "limit", "breached"), rows))
        blocks += [
            f"{it.text[0].upper()}{it.text[1:]}." for it in book.limits if it.state != "within" or it.left_out
        ]
    blocks += map(_breakdown, book.breakdowns)
    blocks += _positions(book)
    if tested.backtest.observations:
        blocks.append("Had the book always held today's amounts, its figures would have fared thus.")
        blocks += [backtest_table([(book.name, tested.backtest)]), *_record_charts(tested.record)]
    return Section(f"Book: {book.name}", blocks)


def _percent(share: float | None) -> str:
    return "" if share is None else f"{share:.2%}"


def _in_its_unit(limit: Limit) -> tuple[object, object]:
    return (_percent(limit.figure), _percent(limit.limit)) if limit.is_share else (limit.figure, limit.limit)


def _breakdown(breakdown: Breakdown) -> Table:
    rows = [
        (
            it.name or "none given",
            it.positions,
            it.gross_exposure,
            it.value,
            _percent(it.weight),
            it.day_pnl,
            it.value_at_risk,
        )
        for it in breakdown.groups
    ]
    return Table(
        (breakdown.column, "positions", "gross exposure", "value", "weight", "day", "value at risk"), rows
    )


def unmeasured_warning(book: Book) -> str:
    count = len(book.unmeasured)
    allowance = f" Allow {format_cell(book.allowance)} more value at risk for those that have a price."
    return (
        f"The risk figures of {book.name} leave out {count:,} position{'s' * (count > 1)}, whose risk is unknown, "
        f"not zero.{allowance if book.allowance else ''}"
    )


def _unmeasured(book: Book) -> list[Block]:
    rows = [(it.symbol, it.quantity, it.value, it.allowance, it.reason) for it in book.unmeasured]
    columns = ("not measured", "quantity", "value", "allowance", "because")
    return [unmeasured_warning(book), Table(columns, rows)] if rows else []


def _episodes(book: Book) -> list[Block]:
    if not book.episodes:
        return ["No position that has a value is in an open episode."]
    outcome = "gain" if book.reversal_loss < 0 else "lose"
    sentence = (
        f"{book.episode_share or 0:.1%} of the gross exposure is in an open episode. If each run went back to its "
        f"estimated start, the book would {outcome} {format_cell(abs(book.reversal_loss))}."
    )
    rows = [(it.kind, it.positions, it.long, it.short, it.reversal_loss) for it in book.episodes]
    return [sentence, Table(("episode", "positions", "long", "short", "loss on reversal"), rows)]


def _positions(book: Book) -> list[Block]:
    measured = [position for position in book.positions if position.value_at_risk is not None]
    if not measured:
        return []
    measured.sort(key=lambda position: -abs(position.value_at_risk or 0.0))
    figures = ("value", "day_pnl", "value_at_risk", "expected_shortfall")
    rows: list[tuple[object, ...]] = [
        (
            it.symbol,
            it.quantity,
            it.price,
            _percent(it.weight),
            *(getattr(it, name) for name in figures),
            ", ".join(it.episodes),
        )
        for it in measured[:MOST_POSITIONS]
    ]
    if rest := measured[MOST_POSITIONS:]:
        sums = (sum(getattr(it, name) or 0.0 for it in rest) for name in figures)
        rows.append((f"{len(rest):,} others", None, None, "", *sums, ""))
    columns = (
        "symbol",
        "quantity",
        "price",
        "weight",
        "value",
        "day",
        "value at risk",
        "expected shortfall",
        "episodes",
    )
    bars = {
        "type": "bar",
        "x": [chart_text(str(row[0])) for row in rows],
        "y": [row[columns.index("value at risk")] for row in rows],
        "marker": {"color": BLUE},
    }
    figure = {"data": [bars], "layout": {"height": 320, "margin": MARGIN, "xaxis": {"type": "category"}}}
    return [
        Table(
            columns, rows, "Each position's contribution. They sum to the book's, and a hedge's is negative."
        ),
        Chart(lambda: figure, "Contributions to the value at risk"),
    ]


def _record_charts(record: Record) -> list[Block]:
    return [
        Chart(
            partial(_record_figure, record), "Each bar's loss against the value at risk published before it"
        )
    ]


def _record_figure(record: Record) -> Spec:
    frame = record.to_frame()
    exceeded = frame["loss"][frame["loss"] > frame["value_at_risk"]]
    data = (
        [line(frame["loss"], "loss", "#9aa5b1"), line(frame["value_at_risk"], "value at risk", INK)]
        if len(frame)
        else []
    )
    if len(exceeded):
        data.append(line(exceeded, "exceeded") | {"mode": "markers", "marker": {"color": RED, "size": 6}})
    return {"data": data, "layout": {"height": 340, "margin": MARGIN}}
