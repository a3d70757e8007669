"""What kind of thing a row holds, by its type, its heading, its symbol and its figures."""

import re

from bubblewatch.batch.risk.positions.cells import is_ticker, names_cash
from bubblewatch.batch.risk.positions.currencies import CODES, currency_of
from bubblewatch.batch.risk.positions.entries import Entry
from bubblewatch.schemas.books import PositionKind

# Earlier kinds win: an `Equity Option` is an option, and a `Bond ETF` no bond.
_CLASSES: dict[PositionKind, str] = {
    "option": r"options?|optionen|opt|fop|calls?|puts?",
    "future": r"futures?|fut",
    "security": r"stocks?|equit(y|ies)|shares|et[fp]s?|(mutual )?funds?|aktien?|fonds|stk|crypto\w*|other",
    "bond": r"bonds?|fixed income|treasur(y|ies)|gilts?|bills?|anleihen?|renten|obligations?",
    "cash": r"cash|money market|core account|currenc(y|ies)",
}
_CLASS = {kind: re.compile(rf"\b({words})\b", re.I) for kind, words in _CLASSES.items()}
_FILLER = r"and|end|closed|common|preferred|listed|index|long|short|us|international|corporate|equivalents"
_FILLER += r"|positions?"
_HEADING = re.compile(rf"(({'|'.join(_CLASSES.values())}|{_FILLER})\b[\W\d]*)+", re.I)
_MONEY_FUND = re.compile(
    r"money (market|mkt|fund)|\bcash\b|\bsweep\b|deposit|liquidity|\b[A-Z]{3}XX\b|\*\*", re.I
)
# Other codes are well-known tickers too, as NOK is.
_ONLY_CURRENCIES = frozenset(
    ("USD", "EUR", "GBP", "JPY", "CHF", "CAD", "AUD", "NZD", "CNY", "SGD", "SEK", "DKK")
)
_SHORT = re.compile(
    r"(?!.*\b(?:long|term|duration|dated)\b)(?:shorts?(?: (?:positions?|sales?|stocks?|equit\w+|options?))?"
    r"|.*\Wshort\W*|written (?:options|calls|puts)|options written)[\W\d]*",
    re.I,
)
_FUTURE = re.compile(r"/[A-Z0-9]{2,}.*|.*=F|.*[12]!")


def is_class_heading(text: str) -> bool:
    """Such as `Stocks (3)` or `Equities and Equity Options`, which names no account."""
    return bool(_HEADING.fullmatch(text)) and not re.search(r"\d{3}", text)


def is_listed_as_short(entry: Entry) -> bool:
    """By its type or its heading. `Short term` is of time."""
    return any(_SHORT.fullmatch(text) for text in (entry.text("type"), entry.heading))


def stated_kind(entry: Entry) -> PositionKind | None:
    """By the column of types, or else by a heading that names one kind alone."""
    if kinds := [kind for kind, words in _CLASS.items() if words.search(entry.text("type"))]:
        return kinds[0]
    kinds = [kind for kind, words in _CLASS.items() if words.search(entry.heading)]
    if len(kinds) == 1:
        return kinds[0]
    return "future" if _FUTURE.fullmatch(entry.symbol) else None


def is_plain_cash(entry: Entry) -> bool:
    """A balance. CASH and USD are tickers too, but then have a price that is not one."""
    code, currency = entry.symbol.upper().strip("$"), currency_of(entry.text("currency"))
    if code in _ONLY_CURRENCIES and code != "USD":  # its price is an exchange rate
        return True
    if code in CODES and (code in ("USD", currency) or stated_kind(entry) == "cash"):
        return _at_par(entry) and not (code == "USD" and entry.numbers.get("cost", 1) not in (0, 1))
    # A foreign balance is valued in the account's currency.
    foreign = bool(currency) and not (entry.has("price") or is_ticker(entry.symbol))
    return names_cash(entry.label) and (foreign or _at_par(entry))


def is_money_fund(entry: Entry) -> bool:
    """Some brokers give the type `Cash` to all that is not held on margin, so the price must agree."""
    named = stated_kind(entry) == "cash" or _MONEY_FUND.search(f"{entry.symbol} {entry.text('name')}")
    return bool(named) and (entry.has("price") or entry.has("value")) and _at_par(entry)


def _at_par(entry: Entry) -> bool:
    quantity, value = entry.number("quantity"), entry.number("value")
    if not (entry.has("quantity") and quantity):
        return not entry.has("price") or entry.number("price") in (0, 1)
    if entry.has("value") and abs(value - quantity) <= 0.005 * abs(quantity):
        return True
    if entry.has("price"):
        return entry.number("price") in (0, 1)
    return not entry.has("value") or quantity == 1
