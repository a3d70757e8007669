"""What the follower needs of a venue, and the ways in which one can fail."""

import re
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import NamedTuple
from urllib.parse import quote, quote_plus

from bubblewatch.engine.errors import InputError
from bubblewatch.schemas.sections.sources import SourceSettings
from bubblewatch.schemas.ticks import Tick


class Candle(NamedTuple):
    """`ts` is its last millisecond, which may be yet to come. `volume` is in the unit of the trades' sizes."""

    start: int
    ts: int
    close: float
    volume: float | None


class Split(NamedTuple):
    """From `ts` on, prices are those of `ratio` new shares for one old."""

    ts: int
    ratio: float


class RefusedError(InputError):
    """Trying again will not help: the key is wrong, or there is no such symbol."""


class BlockedError(RefusedError):
    """The venue does not serve the country that we are in. No mistake was made, so the rest goes on."""


class NoHistoryError(Exception):
    """The venue, or the user's plan, offers none."""


class RateLimitedError(ConnectionError):
    def __init__(self, seconds: float = 60) -> None:
        super().__init__("the venue asks for fewer requests")
        self.seconds = seconds

    @classmethod
    def after(cls, header: str | None) -> "RateLimitedError":
        """From the value of `Retry-After`."""
        return cls(min(int(header), 3600)) if header and header.isdecimal() else cls()


class Venue(ABC):
    """Symbols are the venue's own. `is_open` says whether a symbol trades at a time."""

    def __init__(
        self, name: str, symbols: list[str], settings: SourceSettings, is_open: Callable[[str, int], bool]
    ) -> None:
        self.name, self.symbols, self.settings, self.is_open = name, symbols, settings, is_open
        self.most_candles = 20_000
        """How far back history is asked for."""
        self.dropped = 0
        self.complaint = ""
        """What is wrong with the messages of a connection that is up."""
        self._secrets: list[str] = []

    @abstractmethod
    def trades(self) -> AbstractAsyncContextManager[AsyncIterator[list[Tick]]]:
        """One connection, logged in and subscribed. Gives each trade that sets the last price, once."""

    @abstractmethod
    def candle_lengths(self, symbol: str) -> list[int]:
        """In milliseconds, shortest first, none over a day. Asked while connected, as `candles` is."""

    @abstractmethod
    async def candles(self, symbol: str, length: int, since: int) -> list[Candle]:
        """From `since` to now, as far as the venue has them, oldest first, and adjusted for splits."""

    def has_splits(self, symbol: str) -> bool:
        return False

    async def splits(self, symbol: str, since: int) -> list[Split]:
        """At least those from `since` to now, of a symbol that `has_splits`."""
        return []

    async def check_symbol(self, symbol: str, *, has_history: bool | None) -> None:
        """Refuse a symbol that the venue does not know. `has_history` is None if that cannot be told."""
        if has_history is False:
            raise RefusedError(f"there are no prices for {symbol!r}: check its spelling")

    def explain(self, error: Exception) -> str:
        return self.without_secrets(str(error) or type(error).__name__)[:400]

    def without_secrets(self, text: str) -> str:
        for secret in self._secrets:
            for form in (secret, quote(secret, safe=""), quote_plus(secret)):
                text = text.replace(form, "***")
        return re.sub(r"://[^/@\s]*@", "://***@", text)


def needs_extra(module: str, extra: str, purpose: str) -> Callable[[], ModuleType]:
    """Fails at once if the module is missing, and leaves its slow import for the source's own thread."""
    if find_spec(module.partition(".")[0]) is None:
        raise InputError(
            f"{purpose} needs {module.partition('.')[0]}, which is not installed: "
            f'run pip install ".[{extra}]" in the bubblewatch checkout'
        )
    return lambda: import_module(module)
