"""A formula, parsed and never run as code. Settings are checked with it, so it needs no numpy."""

import glob
import graphlib
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from typing import Any, NoReturn

from bubblewatch.engine.errors import InputError

_LONGEST, _DEEPEST, _LONGEST_NAME = 10_000, 20, 128
_UNITS = {"m": 60_000, "h": 3_600_000, "d": 86_400_000, "w": 604_800_000}
_TOKEN = re.compile(
    r"""\s*(?:
        '(?P<quoted>[^']+)' | "(?P<double>[^"]+)"
      | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)(?![\w.])
      | (?P<name>[\w^][\w.^=&]*)
      | (?P<mark>\S)
    )""",
    re.VERBOSE,
)
_QUOTE = "a symbol with other characters than letters, digits and . ^ = & goes in quotes, as in 'BTC-USD'"


@dataclass(frozen=True)
class Leg:
    """A symbol's close. With a `lag`, in milliseconds, it counts from that long after its time."""

    symbol: str
    lag: int | None = None


@dataclass(frozen=True)
class Basket:
    """Worth 100 at its first bar, and brought back to its `weights`, which add up to 1, at each."""

    legs: tuple[Leg, ...]
    weights: tuple[float, ...]


@dataclass(frozen=True)
class Chain:
    """Terms that are added and taken away, or multiplied and divided. The first operator is + or *."""

    operators: str
    terms: tuple["Term", ...]


Term = float | Leg | Basket | Chain


@dataclass(frozen=True)
class Formula:
    """A spread may be zero or less, so it is watched in levels."""

    symbol: str
    text: str
    term: Term
    is_spread: bool

    @property
    def legs(self) -> tuple[Leg, ...]:
        return tuple(dict.fromkeys(it for it in _within(self.term) if isinstance(it, Leg)))

    @property
    def baskets(self) -> tuple[Basket, ...]:
        return tuple(dict.fromkeys(it for it in _within(self.term) if isinstance(it, Basket)))

    @property
    def numbers(self) -> tuple[float, ...]:
        return tuple(it for it in _within(self.term) if isinstance(it, float))

    @property
    def is_sum(self) -> bool:
        return any(isinstance(it, Chain) and it.operators[0] == "+" for it in _within(self.term))


def _within(term: Term) -> Iterator[Term]:
    yield term
    for inner in term.terms if isinstance(term, Chain) else term.legs if isinstance(term, Basket) else ():
        yield from _within(inner)


def parse_formulas(texts: Mapping[str, str]) -> list[Formula]:
    """Each after those that it is made of."""
    found = {symbol: _parse(symbol, text) for symbol, text in texts.items()}
    needs = {name: [leg.symbol for leg in it.legs if leg.symbol in found] for name, it in found.items()}
    try:
        order = list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        circle = " needs ".join(map(repr, reversed(error.args[1])))
        raise InputError(f"a derived symbol cannot be made of itself: {circle}") from None
    for name in order:
        if any(found[leg].is_spread for leg in needs[name]):
            found[name] = replace(found[name], is_spread=True)
    return [found[name] for name in order]


def with_spreads(rules: Sequence[Mapping[str, Any]], formulas: Sequence[Formula]) -> list[dict[str, Any]]:
    """The settings' rules by symbol, led by one for each spread that does not say how it is to be watched."""
    added = []
    for name in (it.symbol for it in formulas if it.is_spread):
        own = next((rule for rule in rules if fnmatchcase(name, str(rule.get("match", "")))), {})
        if "levels" not in own:
            added.append({**own, "match": glob.escape(name), "levels": True})
    return [*added, *map(dict, rules)]


def _parse(symbol: str, text: str) -> Formula:
    if not (isinstance(symbol, str) and symbol.isprintable() and 0 < len(symbol) <= _LONGEST_NAME):
        raise InputError(f"a derived symbol must be printable text of 1 to 128 characters, not {symbol!r}")
    if not isinstance(text, str) or len(text) > _LONGEST:
        raise InputError(f"the formula of {symbol!r} must be text of at most {_LONGEST:,} characters")
    term = _Parser(symbol, text).whole()
    is_spread = any(isinstance(it, Chain) and "-" in it.operators for it in _within(term))
    formula = Formula(symbol, text.strip(), term, is_spread)
    if not formula.legs:
        raise InputError(f"the formula of {symbol!r} names no symbol; one that is a number goes in quotes")
    return formula


class _Parser:
    def __init__(self, symbol: str, text: str) -> None:
        self._symbol, self._text, self._at = symbol, text, 0
        self._tokens = list(_TOKEN.finditer(text.replace("−", "-").replace("×", "*").replace("÷", "/")))

    def whole(self) -> Term:
        term = self._sum(0)
        if self._at < len(self._tokens):
            if self._peek("number", -1) and (self._peek("mark") == "%" or not self._peek("mark")):
                self._refuse("write a quantity as 0.6 * A, and weights as basket(60% A, 40% B)", 1)
            self._refuse(f"+, -, * or / should come; {_QUOTE}")
        return term

    def _sum(self, depth: int) -> Term:
        if depth > _DEEPEST:
            self._refuse(f"brackets may go {_DEEPEST} deep")
        is_negative = self._take_mark("-")
        operators, terms = (
            ("+-", [0.0, self._product(depth)]) if is_negative else ("+", [self._product(depth)])
        )
        while operator := self._take_mark("+-"):
            self._refuse_hyphen(operator)
            operators += operator
            terms.append(self._product(depth))
        return terms[0] if len(terms) == 1 else Chain(operators, tuple(terms))

    def _refuse_hyphen(self, operator: str) -> None:
        """BTC-USD is far likelier a symbol than a difference."""
        around = self._tokens[self._at - 2 : self._at + 1]
        joined = "".join(token[0] for token in around).strip()
        if (
            operator == "-"
            and len(around) == 3
            and around[0]["name"]
            and around[2]["name"]
            and " " not in joined
        ):
            self._refuse(f"write '{joined}' in quotes for that symbol, or spaces round - for a difference", 2)

    def _product(self, depth: int) -> Term:
        operators, terms = "*", [self._single(depth)]
        while operator := self._take_mark("*/"):
            operators += operator
            terms.append(self._single(depth))
            if operator == "/" and terms[-1] == 0:
                self._refuse("nothing can be divided by zero", 1)
        return terms[0] if len(terms) == 1 else Chain(operators, tuple(terms))

    def _single(self, depth: int) -> Term:
        if self._take_mark("("):
            term = self._sum(depth + 1)
            self._expect(")")
            return term
        if self._peek("number"):
            return self._number()
        return self._basket() if self._take_call("basket") else self._leg()

    def _leg(self) -> Leg:
        if not self._take_call("lag"):
            return Leg(self._name())
        symbol = self._name()
        self._expect(",")
        lag = re.fullmatch(r"([0-9]{1,5})([mhdw])", self._peek("name") or "")
        if lag is None:
            self._refuse("a time such as 45d should come")
        self._at += 1
        self._expect(")")
        return Leg(symbol, int(lag[1]) * _UNITS[lag[2]])

    def _basket(self) -> Basket:
        legs, weights, percentages = list[Leg](), list[float](), 0
        while not legs or self._take_mark(","):
            if self._peek("mark") == "-":
                self._refuse("a basket has no short side: write basket(A, B) / basket(C, D), or A - 2 * B")
            if self._peek("number"):
                weights.append(self._number())
                percentages += bool(self._take_mark("%"))
            legs.append(self._leg())
        self._expect(")")
        if len(weights) not in (0, len(legs)) or 0 in weights:
            self._refuse("give each symbol of a basket a weight above zero, or none: basket(60% A, 40% B)", 1)
        # Each may have been rounded to a whole percent, as in three times 33%.
        if percentages and abs(sum(weights) - 100) > min(len(weights) / 2, 2):
            self._refuse(f"the basket's weights add up to {sum(weights):g}%, not 100%", 1)
        weights = weights or [1.0] * len(legs)
        return Basket(tuple(legs), tuple(weight / sum(weights) for weight in weights))

    def _name(self) -> str:
        name = self._peek("quoted") or self._peek("double") or self._peek("name")
        if name is None:
            self._refuse("a symbol should come")
        self._at += 1
        if self._peek("mark") == "(":
            self._refuse("the only functions are basket and lag", 1)
        return name

    def _number(self) -> float:
        if not math.isfinite(number := float(self._peek("number") or "")) or number > 1e30:
            self._refuse("the number is too large")
        self._at += 1
        return number

    def _peek(self, kind: str, ahead: int = 0) -> str | None:
        return self._tokens[self._at + ahead][kind] if self._at + ahead < len(self._tokens) else None

    def _take_mark(self, marks: str) -> str:
        mark = self._peek("mark")
        if mark is None or mark not in marks:
            return ""
        self._at += 1
        return mark

    def _take_call(self, function: str) -> bool:
        is_call = self._peek("name") == function and self._peek("mark", 1) == "("
        self._at += 2 * is_call
        return is_call

    def _expect(self, mark: str) -> None:
        if not self._take_mark(mark):
            self._refuse(f"{mark!r} should come; {_QUOTE}" if self._peek("mark") else f"{mark!r} should come")

    def _refuse(self, cause: str, back: int = 0) -> NoReturn:
        at = self._at - back
        rest = self._text[self._tokens[at].start() :].strip()[:30] if at < len(self._tokens) else ""
        where = f"at {rest!r}" if rest else "at its end"
        raise InputError(f"the formula of {self._symbol!r} is wrong {where}: {cause}")
