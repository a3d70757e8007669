"""What a row holds: the symbol under which it is watched, its kind, and an option's terms."""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

from msgspec.structs import replace

from bubblewatch.batch.reading.names import fold
from bubblewatch.batch.risk.positions.currencies import listed_currency
from bubblewatch.batch.risk.positions.entries import Entry
from bubblewatch.batch.risk.positions.kinds import stated_kind
from bubblewatch.batch.risk.positions.options import occ_symbol, option_of_columns, parse_option, right_of
from bubblewatch.batch.risk.positions.remarks import Remarks
from bubblewatch.engine.risk.books.market import DOLLAR
from bubblewatch.schemas.books import Option, PositionKind

_BOND = r"\b(treasury|gilt|bond|notes?|anl\w*)\b"
_COUPON = re.compile(rf"\d ?%.*\d\d/\d\d|{_BOND}.*\d ?%|\d ?% .*{_BOND}", re.I)
_AMERICAN_ISIN = re.compile(r"US[A-Z0-9]{9}\d")
_PLAIN_TICKER = re.compile(r"[A-Za-z]{1,6}([.-][A-Za-z]{1,2})?")
_LONGEST_SYMBOL = 128


class Instrument(NamedTuple):
    """`listed` is the currency that the symbol shows. It is `renamed` if the user gave it for the file's name."""

    symbol: str
    kind: PositionKind | None
    option: Option | None = None
    listed: str = ""
    renamed: bool = False


def read_instrument(entry: Entry, symbols: Mapping[str, str], remarks: Remarks) -> Instrument:
    """`symbols` are by folded name. An option never keeps its underlying's symbol, or they would be netted."""
    names = (entry.symbol, entry.text("code"), entry.text("name"))
    given = next((symbols[fold(name)] for name in names if fold(name) in symbols), "")
    symbol, _, currency = given.partition("@") if given else (next(filter(None, names), ""), "", "")
    underlying = entry.text("underlying") or entry.underlying
    right = entry.text("right") or entry.text("type")
    option = (
        parse_option(entry.symbol, underlying)
        or option_of_columns(underlying or entry.symbol, right, entry.number("strike"), entry.text("expiry"))
        or parse_option(entry.text("name"), underlying or entry.symbol)
    )
    if option is not None:
        watched = symbols.get(fold(option.underlying), option.underlying).partition("@")[0]
        own = symbol != watched and (given or parse_option(symbol))
        return Instrument(
            symbol if own else occ_symbol(option), "option", replace(option, underlying=watched)
        )
    kind = stated_kind(entry)
    if kind == "option" or right_of(entry.text("right")):
        terms = " ".join(filter(None, map(entry.text, ("expiry", "strike", "right"))))
        if terms or _PLAIN_TICKER.fullmatch(symbol):
            symbol = f"{symbol} {terms or entry.text('name') or 'option'}"[:_LONGEST_SYMBOL]
        remarks.caution(entry.book, "The terms of an option could not be read: {}.", symbol)
        return Instrument(symbol, "option")
    if _PLAIN_TICKER.fullmatch(symbol) and (kind == "bond" or (kind == "future" and _is_paid_for(entry))):
        kind = None  # a fund of them
    elif entry.marks.get("price") == "%" or (
        kind is None and _COUPON.search(entry.text("name") or entry.symbol)
    ):
        kind = "bond"
    american = bool(given) and symbol.isalpha() and any(map(_AMERICAN_ISIN.fullmatch, names))
    listed = currency.upper() or listed_currency(symbol) or DOLLAR * american
    if given and not listed and entry.text("currency").upper() not in ("", DOLLAR):
        sentence = "Taken to be watched in the file's currency; if not, map it as NAME=SYMBOL@USD: {}."
        remarks.caution(entry.book, sentence, f"{symbol} in {entry.text('currency')}")
    return Instrument(symbol, None if kind == "cash" else kind, None, listed, bool(given))


def _is_paid_for(entry: Entry) -> bool:
    return math.isclose(entry.number("value"), entry.number("quantity") * entry.number("price"), rel_tol=0.01)
