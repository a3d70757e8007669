"""Which symbols' records have been rejected lately, why, and what to do about it."""

import logging
import shlex
import time
from collections.abc import Iterable, Sequence

from msgspec import Struct
from msgspec.structs import replace

from bubblewatch.engine.numerics.periods import DAY, EARLIEST, LATEST, to_datetime
from bubblewatch.engine.settings import Settings
from bubblewatch.engine.ticks.screening import is_valid_price

log = logging.getLogger(__name__)

OTHERS = "(others)"
"""In the place of the symbol, for the records of those for which there is no more room."""
KEPT_MS = DAY
_EARLIEST_SECONDS = 100_000_000
_MOST_KEPT = 50
_LONGEST_TEXT = 240
# Every real feed has some of these, so only a run of them says that something is wrong.
_USUAL, _NOTABLE_RUN = ("late", "bad_print"), 10
_NOT_OF_TICKS = ("malformed", "unknown_type", "invalid_adjustment", "invalid_history", "invalid_level")
_LINES_A_MINUTE = 10
_CURES = {
    "malformed": 'Send JSON such as {"symbol": "A", "ts": 1700000000000, "price": 1.5}',
    "invalid_symbol": "Send the symbol as printable text of 1 to 128 characters",
    "too_many_symbols": "Raise monitor.max_symbols, or send fewer symbols",
    "invalid_price": (
        "Send no tick when there is no price. If its prices can be zero or less, set `levels = true` for it, "
        "or give --levels"
    ),
    "invalid_time": "Send times in epoch milliseconds, or as ISO 8601 text",
    "epoch_seconds": "Multiply the times by 1,000, or send them as ISO 8601 text",
    "future": "Check the sender's clock and time zone, and that times are in milliseconds",
    "late": (
        "Ticks that were sent twice need no cure. If a wrong tick has moved the symbol's time ahead, run "
        "`bubblewatch state reset --symbol SYMBOL` and send its history again. For `watch`, add --data-dir, and "
        "start it again to have its files and sources give that history"
    ),
    "unknown_type": "Leave `type` out of a tick, or upgrade the workers if it is a newer control record",
    "invalid_level": "Set the price level again",
    "bad_print": "If the price was real, raise monitor.bad_print_factor",
}


class Rejection(Struct, frozen=True):
    """`count` records of one symbol, for one `reason`. `detail` tells of the latest, and times are epoch ms.

    `run` is how many of them came with no accepted tick in between, and `accepted` the symbol's count of those.
    """

    symbol: str
    reason: str
    detail: str
    count: int
    last_at: int
    run: int = 0
    accepted: int = 0
    notable_at: int = 0  # when they last were more than a sound feed has


def cure_for(reason: str, symbol: str) -> str:
    cure = _CURES.get(reason, "Mend the record, and send it again")
    return cure if symbol in ("", OTHERS) else cure.replace("SYMBOL", shlex.quote(symbol))


def describe(rejection: Rejection) -> str:
    whose = {"": "", OTHERS: " of other symbols"}.get(rejection.symbol, f" of {rejection.symbol}")
    what = "record" if rejection.reason in _NOT_OF_TICKS else "tick"
    how_many = f"1 {what}{whose} was" if rejection.count == 1 else f"{rejection.count:,} {what}s{whose} were"
    return f"{how_many} rejected: {rejection.detail}. {cure_for(rejection.reason, rejection.symbol)}."


class RejectionLog:
    """Adds to a bounded list of rejections, and says each on the terminal, but a few a minute at most."""

    def __init__(self) -> None:
        self._minute_from = -60.0
        self._said: set[tuple[str, str, bool]] = set()

    def added(self, known: Iterable[Rejection], news: Sequence[Rejection]) -> list[Rejection]:
        """`news` are of one moment, and need no `run` and `notable_at`."""
        table = {(it.symbol, it.reason): it for it in known if news[0].last_at - it.last_at < KEPT_MS}
        for it in news:
            new = replace(
                it, symbol=it.symbol[:_LONGEST_TEXT], detail=it.detail[:_LONGEST_TEXT], run=it.count
            )
            if (last := table.get((new.symbol, new.reason))) is not None:
                run = new.run + (last.run if last.accepted == new.accepted else 0)
                new = replace(new, count=last.count + new.count, run=run, notable_at=last.notable_at)
            if new.reason not in _USUAL or new.run >= _NOTABLE_RUN:
                new = replace(new, notable_at=new.last_at)
            table[new.symbol, new.reason] = new
            self._say(new)
        return _bounded(table.values())

    def _say(self, rejection: Rejection) -> None:
        if time.monotonic() - self._minute_from >= 60:
            self._minute_from, self._said = time.monotonic(), set()
        name = rejection.symbol, rejection.reason, rejection.notable_at == rejection.last_at
        if name in self._said or len(self._said) > _LINES_A_MINUTE:
            return
        self._said.add(name)
        is_last = len(self._said) > _LINES_A_MINUTE
        log.warning(
            "%s",
            "More ticks are rejected: the desk's Feed page lists them." if is_last else describe(rejection),
        )


def _bounded(rejections: Iterable[Rejection]) -> list[Rejection]:
    """The least notable and oldest are added up by their reason."""
    ranked = sorted(rejections, key=lambda it: (it.symbol != OTHERS, it.notable_at, it.last_at), reverse=True)
    kept = [it for it in ranked[:_MOST_KEPT] if it.symbol != OTHERS]
    others: dict[str, Rejection] = {}
    for it in ranked[len(kept) :]:
        first = others.get(it.reason, replace(it, symbol=OTHERS, count=0))
        others[it.reason] = replace(
            first, count=first.count + it.count, last_at=max(first.last_at, it.last_at)
        )
    return [*kept, *others.values()]


def tick_fault(settings: Settings, symbol: str, ts: int, price: float, latest: int) -> str | None:
    """The reason for which the engine rejects this tick whatever went before it. No time is after `latest`."""
    if not is_valid_price(price, 0) and not (settings.profile(symbol).levels and is_valid_price(price, 1)):
        return "invalid_price"
    if not EARLIEST <= ts <= LATEST:
        return "invalid_time"
    return "future" if ts > latest else None


def is_in_seconds(ts: int, now: int) -> bool:
    """As milliseconds it is in January 1970, and as seconds between 1973 and next year."""
    return _EARLIEST_SECONDS <= ts <= (now + 365 * DAY) // 1000


def tick_detail(reason: str, ts: int, price: float, newest: int | None = None) -> str:
    """What is wrong with one tick. `newest` is the time of the symbol's latest accepted one."""
    when = _spelled(ts)
    if reason == "late":
        stands = "" if newest is None else f", since the symbol's time stands at {_spelled(newest)}"
        return f"the bar of {when} had closed{stands}"
    return {
        "epoch_seconds": f"the time {ts} is in seconds, and as milliseconds would be {when}",
        "invalid_price": f"the price {price:g} is not above zero" if price <= 0 else f"{price:g} is no price",
        "invalid_time": f"the time {ts} is outside the years 6 to 9987",
        "future": f"the time {when} lies ahead of the clock, or of the symbol's other ticks",
    }.get(reason, f"the price {price:g} at {when} is far from those around it")


def _spelled(ts: int) -> str:
    return (
        f"{to_datetime(ts):%Y-%m-%d %H:%M:%S} UTC".removesuffix(" 00:00:00 UTC")
        if EARLIEST <= ts <= LATEST
        else str(ts)
    )
