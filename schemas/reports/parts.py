"""What a report is made of. Everything in it is plain text, so that whatever shows it has nothing to work out."""

from collections.abc import Iterable, Sequence

from msgspec import Struct

from bubblewatch.engine.risk.books.wording import amount_text

UNKNOWN = "–"


class ReportTable(Struct, frozen=True):
    """`figures` tells for each column whether it is set to the right."""

    columns: tuple[str, ...]
    figures: tuple[bool, ...]
    rows: tuple[tuple[str, ...], ...]


class ReportSection(Struct, frozen=True):
    """Sentences, then tables. `gist` is what a message says in its place. Two narrow ones fit side by side."""

    heading: str
    lines: tuple[str, ...] = ()
    tables: tuple[ReportTable, ...] = ()
    gist: tuple[str, ...] = ()
    is_alarm: bool = False
    is_narrow: bool = False


class MorningReport(Struct, frozen=True):
    book: str
    headline: str
    sections: tuple[ReportSection, ...]

    @property
    def message(self) -> str:
        gist = (line for section in self.sections for line in section.gist)
        return "\n".join([f"Book {self.book}: {self.headline}", *gist])


def tables(columns: Sequence[str], rows: Iterable[Sequence[str]]) -> tuple[ReportTable, ...]:
    """One, or without rows none. A title that begins with `>` is of figures. An empty column is left out."""
    rows = list(rows)
    kept = [i for i in range(len(columns)) if any(row[i] for row in rows)]
    titles = tuple(columns[i].removeprefix(">") for i in kept)
    figures = tuple(columns[i].startswith(">") for i in kept)
    return (ReportTable(titles, figures, tuple(tuple(row[i] for i in kept) for row in rows)),) if rows else ()


def money(amount: float | None, *, signed: bool = False) -> str:
    """Without its currency."""
    if amount is None:
        return UNKNOWN
    amount = 0.0 if abs(amount) < 1e-4 else amount
    return "+" * (signed and amount > 0) + (f"{amount:,.0f}" if abs(amount) >= 100 else f"{amount:.4g}")


def percent(share: float | None, *, signed: bool = False) -> str:
    return "" if share is None else f"{share:{'+' * signed}z,.2%}"


def number(amount: float | None) -> str:
    """A quantity or a price."""
    if amount is None:
        return UNKNOWN
    return f"{amount:,.6g}" if abs(amount) < 1e4 else f"{amount:,.2f}".removesuffix(".00")


def in_words(amount: float | None, currency: str, share: float | None = None, *, signed: bool = False) -> str:
    """Such as `-500 USD (-2.5%)`."""
    if amount is None:
        return "unknown"
    of_nav = (
        "" if share is None else f" ({'+' * (signed and amount > 0)}{amount_text(share, currency, True)})"
    )
    return f"{money(amount, signed=signed)} {currency}{of_nav}"


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:] + "." * (not text.endswith((".", "?")))
