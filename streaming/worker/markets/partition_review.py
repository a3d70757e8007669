"""Every second or two: which calendar each symbol follows, what that calls for, and whom to tell."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from bubblewatch.engine.numerics.periods import LATEST, SECOND, find_zone, to_datetime
from bubblewatch.engine.numerics.rows import Integers
from bubblewatch.engine.ticks.screening import NO_CLOCK
from bubblewatch.schemas.sections.worker import WorkerSettings
from bubblewatch.schemas.ticks import SessionClose
from bubblewatch.streaming.feeds.markets.calendars import Calendar, find_calendar
from bubblewatch.streaming.feeds.source_status import SourceStatus
from bubblewatch.streaming.state.markets import MOST_LISTED, Markets, SilentSymbol
from bubblewatch.streaming.state.notices import Notice
from bubblewatch.streaming.worker.markets.held_ticks import HeldTicks
from bubblewatch.streaming.worker.markets.session_closes import SessionCloses
from bubblewatch.streaming.worker.markets.silences import Silences
from bubblewatch.streaming.worker.partition import Partition

_MOST_TOLD_SINGLY = 5


class MarketReview:
    """For one partition. `notices` wait here until they have been posted."""

    def __init__(self, partition: Partition, settings: WorkerSettings, now: int) -> None:
        self.notices: list[Notice] = []
        self._partition, self._reviewed_at = partition, now
        self._closes, self._silences = SessionCloses(), Silences(int(settings.silence_seconds * SECOND), now)
        self._told: set[str] = set()
        self._held = HeldTicks()

    def review(
        self,
        sources: Sequence[SourceStatus],
        now: int,
        clock: int | None,
        write: Callable[[SessionClose], None],
    ) -> None:
        """The partition must have read what there is. `clock` is the time that a clock mark would bear.

        Without it, no day is ended yet.
        """
        pipeline, table = self._partition.pipeline, self._partition.pipeline.table
        # A live source ends its symbols' days itself, since it alone knows whether it has a gap to fill.
        of_venues = self._slots([it for source in sources if not source.is_files for it in source.symbols])
        down = self._slots([it for source in sources if source.state != "live" for it in source.symbols])
        silent: list[SilentSymbol] = []
        resumed: list[str] = []
        groups = self._by_calendar(sources)
        for calendar, slots in groups.items():
            if calendar is None:
                continue
            if clock is not None:
                for close in self._closes.due(
                    pipeline, calendar, slots[~np.isin(slots, of_venues)], now, clock
                ):
                    write(close)
            excused = np.isin(slots, down) | (now > calendar.holidays_known_until)
            quiet, back = self._silences.look(table, calendar, slots, excused, (self._reviewed_at, now))
            resumed += [table.names[slot] for slot in back.tolist()]
            for slot in quiet.tolist() if calendar.is_open(now) else ():
                silent.append(
                    SilentSymbol(
                        table.names[slot], calendar.code, to_datetime(int(table.screens["newest"][slot]))
                    )
                )
        self._reviewed_at = now
        silent.sort(key=lambda it: it.symbol)
        self.notices += self._news([it for it in silent if it.symbol not in self._told], resumed)
        self.notices += self._held.notices(pipeline, now)
        progress = self._partition.progress
        opens = min((it.next_open(now) if it else now for it in groups), default=now)
        closed_until = progress.markets.closed_until if progress.markets else None
        if opens > now or (closed_until and closed_until > to_datetime(now)):  # or a new symbol is trading
            closed_until = to_datetime(min(opens, LATEST))
        progress.markets = Markets(closed_until, silent[:MOST_LISTED], len(silent)) if groups else None

    def _slots(self, symbols: Sequence[str]) -> Integers:
        slots = self._partition.pipeline.table.slots
        return np.array([slots[symbol] for symbol in symbols if symbol in slots], np.int64)

    def _by_calendar(self, sources: Sequence[SourceStatus]) -> dict[Calendar | None, Integers]:
        """The symbols that have had a price."""
        pipeline = self._partition.pipeline
        screens = pipeline.table.screens[: len(pipeline.table.names)]
        numbers: dict[str, int] = defaultdict(lambda: len(numbers), {"": 0})
        codes = np.array([numbers[it.calendar] for it in pipeline.settings.profiles])[screens["profile"]]
        for source in sources:
            for symbol, code in source.calendars.items():
                if (slot := pipeline.table.slots.get(symbol)) is not None:
                    codes[slot] = numbers[code]
        has_ticked = (screens["accepted"] > 0) & (screens["received"] != NO_CLOCK)
        groups = {code: np.flatnonzero(has_ticked & (codes == number)) for code, number in numbers.items()}
        return {find_calendar(code) if code else None: slots for code, slots in groups.items() if len(slots)}

    def _news(self, silent: list[SilentSymbol], resumed: list[str]) -> Iterator[Notice]:
        back = sorted(self._told.intersection(resumed))
        self._told = self._told.difference(back).union(it.symbol for it in silent)
        profile = self._partition.pipeline.settings.profile
        cure = "It may be halted, or its feed may have stopped."
        if len(silent) > _MOST_TOLD_SINGLY:
            names = ", ".join(it.symbol for it in silent[:_MOST_TOLD_SINGLY])
            text = f"{names} and others have had no tick for unusually long, though their markets are open."
            first = silent[0]
            yield Notice(
                f"{len(silent):,} symbols are silent", text, id=f"silent:{first.symbol}:{first.last_tick_at}"
            )
        for it in silent if len(silent) <= _MOST_TOLD_SINGLY else ():
            since = it.last_tick_at.astimezone(find_zone(profile(it.symbol).timezone))
            yield Notice(
                f"{it.symbol} is silent",
                f"No tick since {since:%Y-%m-%d %H:%M %Z}, though its market ({it.calendar}) is open. {cure}",
                symbol=it.symbol,
                desk=profile(it.symbol).desk,
                id=f"silent:{it.symbol}:{it.last_tick_at}",
            )
        if len(back) > _MOST_TOLD_SINGLY:
            yield Notice(f"{len(back):,} silent symbols have ticks again", "They are watched again.", "info")
        for symbol in back if len(back) <= _MOST_TOLD_SINGLY else ():
            desk = profile(symbol).desk
            yield Notice(
                f"{symbol} has ticks again", "It is watched again.", "info", symbol=symbol, desk=desk
            )
