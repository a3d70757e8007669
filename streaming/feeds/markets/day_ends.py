"""When a symbol's trading day ends, as the record that closes its daily bar."""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

from bubblewatch.engine.numerics.periods import DAY, EARLIEST, LATEST, midnight_offsets, period_of
from bubblewatch.engine.settings import Settings
from bubblewatch.schemas.ticks import SessionClose, Tick
from bubblewatch.streaming.feeds.markets.calendars import Calendar, find_calendar
from bubblewatch.streaming.feeds.publishing import Destination

AHEAD = 60_000
"""Milliseconds. A close that is sent this early is sure to arrive before its time."""
_LONGEST_DELAY = 20 * 60_000  # Yahoo's, for most exchanges outside the US


class TradingDay(NamedTuple):
    """From one midnight to the next. `closes` is after the auction, and None if the day ends at midnight."""

    start: int
    end: int
    closes: int | None


def trading_day(calendar: Calendar, zone: str, ts: int) -> TradingDay:
    """The day in `zone` that holds `ts`. It never ends early while the market has yet to trade in it."""
    start, end = period_of(min(max(ts, EARLIEST), LATEST), DAY, midnight_offsets(zone))
    bell = calendar.last_close(start, end)
    closes = None if bell is None or bell + calendar.auction >= end else bell + calendar.auction
    return TradingDay(start, end, closes)


class DayEnds:
    """For one producer, whose ticks of a symbol come in order. `listed` are calendars that sources chose."""

    def __init__(self, settings: Settings, listed: Mapping[str, str] | None = None) -> None:
        self._settings, self._listed = settings, listed or {}
        self._has_calendars = any(self._listed.values()) or any(it.calendar for it in settings.profiles)
        self._days: dict[str, TradingDay] = {}
        self.calendar = lru_cache(maxsize=100_000)(self._calendar)

    def onto(self, topic: Destination) -> Destination:
        """It puts a session's close before the first tick that comes after it on the same day."""
        return _Closing(topic, self) if self._has_calendars else topic

    def close_before(self, tick: Tick) -> SessionClose | None:
        day, ts = self._days.get(tick.symbol), int(tick.ts)
        if day is not None and day.start <= ts < day.end:
            return (
                self._close(tick.symbol, day.closes) if day.closes is not None and ts > day.closes else None
            )
        if calendar := self.calendar(tick.symbol):
            day = trading_day(calendar, self._settings.profile(tick.symbol).timezone, ts)
            # A daily close that bears a date alone may seem to come after hours, and must still make a bar.
            self._days[tick.symbol] = day if ts <= (day.closes or ts) else day._replace(closes=None)
        return None

    def closing(self, ts: int) -> list[SessionClose]:
        """Once for each symbol that has traded on a day whose bell had rung by `ts`.

        One sent ahead waits for the symbol's own time, but one sent after closes the day at once. So if the
        moment was missed, a delayed feed is first given the time to deliver.
        """
        return [
            self._close(symbol, day.closes)
            for symbol, day in self._days.items()
            if day.closes is not None
            and (calendar := self.calendar(symbol))
            and day.closes - calendar.auction <= ts
            and not day.closes - AHEAD <= ts < day.closes + _LONGEST_DELAY
        ]

    def forget(self, symbol: str) -> None:
        self._days.pop(symbol, None)

    def _close(self, symbol: str, ts: int) -> SessionClose:
        self._days[symbol] = self._days[symbol]._replace(closes=None)
        return SessionClose(symbol, ts)

    def _calendar(self, symbol: str) -> Calendar | None:
        code = self._listed.get(symbol) or self._settings.profile(symbol).calendar
        return find_calendar(code) if code else None


class _Closing(NamedTuple):
    topic: Destination
    day_ends: DayEnds

    def send(self, symbol: str, record: object) -> None:
        ticks = record if isinstance(record, list) else [record] if isinstance(record, Tick) else []
        sent = 0
        for place, tick in enumerate(ticks):
            if close := self.day_ends.close_before(tick):
                if place > sent:
                    self.topic.send(symbol, ticks[sent:place])
                self.topic.send(symbol, close)
                sent = place
        self.topic.send(symbol, ticks[sent:] if sent else record)
