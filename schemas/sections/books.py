"""`[books]`: how positions are valued, and the limits on each book."""

import math
from collections.abc import Collection
from datetime import time
from difflib import get_close_matches
from fnmatch import fnmatchcase
from typing import Annotated, NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from msgspec import Meta, field

from bubblewatch.engine.risk.stress.requests import STANDARD, read_requests
from bubblewatch.schemas.sections import Section

Amount = float | str | None
_ALWAYS_SHARES = ("max_episode_share", "max_position_share")


class Bound(NamedTuple):
    """An amount of money, or a share of the net asset value."""

    amount: float
    is_share: bool


def _bound(setting: str, given: float | str) -> Bound:
    """A plain number below 1 is a share, as it is in a symbol's limits. As text, it is money."""
    text = str(given).strip()
    try:
        amount = float(text.removesuffix("%"))
    except ValueError:
        amount = math.nan
    if not 0 < amount <= 1e300:
        raise ValueError(f'{setting} must be a number above zero or a percentage such as "2%", not {given!r}')
    if text.endswith("%"):
        bound = Bound(amount / 100, True)
    else:
        bound = Bound(amount, setting in _ALWAYS_SHARES or (amount < 1 and not isinstance(given, str)))
    is_too_large = bound.amount > 1 and (setting == "max_episode_share" or not text.endswith("%"))
    if setting in _ALWAYS_SHARES and is_too_large:
        raise ValueError(f'{setting} is a share, such as 0.3 or "30%", not {given!r}')
    return bound


class BookLimits(Section, frozen=True):
    """For the books whose names match a shell-style pattern. Money is in the book's currency."""

    match: str = "*"
    desk: str = ""
    max_value_at_risk: Amount = None
    max_expected_shortfall: Amount = None
    max_gross_exposure: Amount = None
    max_net_exposure: Amount = None
    max_drawdown: Amount = None
    max_reversal_loss: Amount = None
    max_episode_share: Amount = None
    max_day_loss: Amount = None
    max_position_share: Amount = None

    def __post_init__(self) -> None:
        for setting, given in self._given.items():
            _bound(setting, given)

    @property
    def _given(self) -> dict[str, float | str]:
        limits = {name: getattr(self, name) for name in self.__struct_fields__ if name.startswith("max_")}
        return {name: given for name, given in limits.items() if given is not None}

    @property
    def by_figure(self) -> dict[str, Bound]:
        return {name.removeprefix("max_"): _bound(name, given) for name, given in self._given.items()}

    @property
    def cautions(self) -> list[str]:
        return [
            f"The limit {name} = {given:g} is taken as {100 * given:g}% of the net asset value. "
            f'Write "{100 * given:g}%" to say so, or "{given:g}" for that much money.'
            for name, given in self._given.items()
            if name not in _ALWAYS_SHARES and not isinstance(given, str) and given < 1
        ]


class BookSettings(Section, frozen=True):
    """docs/books.md explains each."""

    bar: str | None = None
    currency: Annotated[str, Meta(pattern=r"^[A-Z0-9]{2,10}$")] | None = None
    rates: dict[str, str] = field(default_factory=dict)
    stale_bars: Annotated[int, Meta(ge=1, le=100)] = 5
    limits: tuple[BookLimits, ...] = ()
    benchmark: str | None = None
    by: tuple[str, ...] = ()
    summary_at: str | None = None
    symbols: dict[str, str] = field(default_factory=dict)
    scenarios: tuple[str, ...] = STANDARD

    def __post_init__(self) -> None:
        self.summary_time()
        read_requests(self.scenarios)

    def limits_of(self, book: str) -> BookLimits:
        """The first entry that matches."""
        return next((limits for limits in self.limits if fnmatchcase(book, limits.match)), BookLimits())

    @property
    def has_limits(self) -> bool:
        return any(limits.by_figure for limits in self.limits)

    def summary_time(self) -> time | None:
        """With its zone, which is UTC unless it is named."""
        if self.summary_at is None:
            return None
        clock, _, zone = self.summary_at.strip().partition(" ")
        try:
            hour, minute = map(int, clock.split(":"))
            return time(hour, minute, tzinfo=ZoneInfo(zone.strip() or "UTC"))
        except (ValueError, ZoneInfoNotFoundError, OSError):
            raise ValueError(
                f'summary_at must be a time such as "07:30" or "07:30 Europe/London", not {self.summary_at!r}'
            ) from None

    def unused_limits(self, books: Collection[str]) -> list[str]:
        """A sentence for each entry of `limits` that applies to none of these books."""
        sentences = []
        for limits in self.limits if books else ():
            fitting = [book for book in books if fnmatchcase(book, limits.match)]
            if any(self.limits_of(book) is limits for book in fitting):
                continue
            if fitting:
                why = (
                    f"a book takes only the first entry that fits it, and {fitting[0]!r} fits an earlier one"
                )
            else:
                names = {book.casefold(): book for book in books}
                alike = [name for name in names if fnmatchcase(name, limits.match.casefold())]
                alike += get_close_matches(limits.match.casefold(), names, 1)
                why = "no book's name fits" + (f". Did you mean {names[alike[0]]!r}?" if alike else "")
            sentences.append(
                f"The limits with match = {limits.match!r} are not watched: {why}" + "." * (why[-1] != "?")
            )
        return sentences
