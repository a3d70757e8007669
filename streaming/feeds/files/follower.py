"""Files as a live source: new rows are news, and old rows that have changed retrain their symbol in silence."""

import logging
import threading
import time
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.periods import DAY, midnight_offsets, parse_duration, period_of
from bubblewatch.schemas.sections.kafka import KafkaSettings
from bubblewatch.schemas.ticks import Forget, Mark, SessionClose
from bubblewatch.streaming.clock import now_ms
from bubblewatch.streaming.connections import REDIS_ERRORS, UnreachableError
from bubblewatch.streaming.feeds.files.followed_path import FollowedPath
from bubblewatch.streaming.feeds.files.seen_rows import (
    SeenRows,
    by_symbol,
    place_of,
    read_seen,
    write_seen,
)
from bubblewatch.streaming.feeds.files.sorting import SortedRows
from bubblewatch.streaming.feeds.history import PriceFile, Trainer
from bubblewatch.streaming.feeds.markets.day_ends import DayEnds, trading_day
from bubblewatch.streaming.feeds.publishing import Destination, declare_adjusted, publisher, send_ticks
from bubblewatch.streaming.feeds.source_status import SourceStatus
from bubblewatch.streaming.feeds.unwatched import unwatched_symbols

log = logging.getLogger(__name__)

FOLDER = "files"
POLL_SECONDS = 0.5
PATIENCE_SECONDS = 15.0
"""For how long a file may be unreadable before anyone is told. It may be in the middle of being written."""
_RETRY_SECONDS = 5.0
_NOTE_SECONDS = 86_400.0
_MOST_NAMED = 5
_OUTAGES = (*REDIS_ERRORS, UnreachableError, OSError)


class FileFollower:
    """`load` each path's first reading, then `run`. What has been read is kept in `data_dir`.

    Of the symbols that a `live` source follows, a file gives only the history.
    """

    was_given_rightly = True

    def __init__(
        self, kafka: KafkaSettings, trainer: Trainer, data_dir: Path, live: Collection[str] = ()
    ) -> None:
        self.status = SourceStatus("files", [], datetime.now(UTC), "live", is_files=True)
        self.unwatched = self._left_out = (
            unwatched_symbols(trainer.registry) if trainer.registry else frozenset()
        )
        self._to_forget: set[str] = set()
        self.paths: dict[FollowedPath, SeenRows] = {}
        self._kafka, self._trainer, self._folder = kafka, trainer, data_dir / FOLDER
        self._live = set(live)
        self._day_ends = DayEnds(trainer.settings)
        self._begun_at_start: set[str] = set()  # what another file has of these is history too
        self._marks: dict[str, int] = {}  # when the bar of each symbol's last row may close
        self._troubled_since: dict[FollowedPath, float] = {}
        self._too_sparse: set[FollowedPath] = set()  # for the narrowest bars, as has been noted
        self._noted_at = 0.0

    def load(self, path: FollowedPath, as_read: PriceFile) -> None:
        """The workers must have taken all that was sent before, since what they hold decides what is news."""
        stored = read_seen(place_of(path.path, self._folder))
        if not path.can_be_followed:
            self._take(path, as_read, SeenRows(), is_start=True)
            return
        self.paths[path] = seen = stored or SeenRows()
        seen.by_symbol = {it: rows for it, rows in seen.by_symbol.items() if it not in self._left_out}
        if (file := path.first_reading(as_read, None if stored is None else stored.open_ended)) is not None:
            self._take(path, file, seen, is_start=True)

    def run(self, stop: threading.Event) -> None:
        while not stop.wait(POLL_SECONDS):
            self.look()

    def look(self) -> None:
        """Take what has changed since the last look."""
        before, self._left_out = self._left_out, self.unwatched
        self._to_forget |= self._left_out - before
        for path, seen in self.paths.items():
            if before - self._left_out:
                path.read_again_in(0)
            try:
                if (file := path.poll()) is not None:
                    self._take(path, file, seen, is_start=False)
            except Exception as error:  # whatever it is, the other files and the next change go on
                path.problem = f"the new rows of {path.name} are not taken: {error}"
                if isinstance(error, _OUTAGES):
                    path.read_again_in(_RETRY_SECONDS)
                elif not isinstance(error, InputError):
                    log.exception("following %s", path.name)
        with suppress(*_OUTAGES):  # the worker reports them
            self._send_due()
        self._report()

    def _take(self, path: FollowedPath, file: PriceFile, seen: SeenRows, *, is_start: bool) -> None:
        def in_other_files(symbol: str) -> list[pd.DataFrame]:
            return [
                it.by_symbol[symbol]
                for it in self.paths.values()
                if it is not seen and symbol in it.by_symbol
            ]

        now, reading = now_ms(), SortedRows(self._trainer.stored, in_other_files, is_start)
        if (ahead := file.ticks["ts"] > now).any():
            path.read_again_in((file.ticks["ts"][ahead].min() - now) / 1000)
        for symbol, rows in by_symbol(file.ticks[~ahead]).items():
            if symbol in self._left_out or (symbol in self._live and not is_start):
                continue
            if is_start and (symbol in self._live or symbol in self._begun_at_start):
                reading.add_history(symbol, rows)
            else:
                reading.add(symbol, rows, seen.by_symbol.get(symbol))
        self._begun_at_start.update(reading.begun if is_start else ())
        if reading.history or reading.forgotten or reading.news:
            with publisher(self._kafka) as topic:
                self._send(topic, reading, file)
        if reading.to_note or seen.open_ended != path.open_ended:
            seen.by_symbol |= reading.to_note
            seen.open_ended = path.open_ended
            if path.can_be_followed:
                write_seen(place_of(path.path, self._folder), seen)
        if reading.cut_short:
            path.problem = (
                f"{path.name} ends earlier than it did for {_some(reading.cut_short)}, whose rows stand"
            )
        if reading.changes:
            self._note(
                f"Old rows of {path.name} have changed. Retrained without alerts: {_some(reading.changes)}."
            )
        elif reading.news and path not in self._too_sparse:
            self._note_if_sparse(path, file)

    def _note(self, text: str) -> None:
        self.status.note, self._noted_at = text, time.monotonic()
        log.warning("%s", text)

    def _note_if_sparse(self, path: FollowedPath, file: PriceFile) -> None:
        """New rows go as ticks, which enter the bars of every width."""
        spacing = file.ticks.groupby("symbol", observed=True)["ts"].diff().median()
        narrow = [
            bar for bar in self._trainer.settings.bars if parse_duration(bar, "bar") < min(spacing, DAY)
        ]
        if narrow and spacing >= 0.9 * DAY:
            self._too_sparse.add(path)
            self._note(
                f"{path.name} has a row a day at most, so each new row also makes one bar of {', '.join(narrow)}. "
                "Its symbols' alerts and risk at that width are really those of days: go by the wider bars."
            )

    def _send(self, topic: Destination, reading: SortedRows, file: PriceFile) -> None:
        trainer = self._trainer
        if reading.history:
            trainer.send_file(topic, replace(file, ticks=_joined(reading.history)))
        if reading.forgotten:
            trainer.retrain(topic, replace(file, ticks=_joined(reading.retrained_on)), reading.forgotten)
        for symbol, ts in reading.revised.items():  # it may have been loaded as history
            trainer.mark_as_history(symbol, trainer.settings.bars, ts - 1)
        if reading.news:
            news = _joined(reading.news)
            declare_adjusted(topic, news, file.adjusted)
            for _ in send_ticks(self._day_ends.onto(topic), news):
                pass
            self.status.ticks += len(news)
            self.status.last_tick_at = datetime.now(UTC)
        for symbol, rows in reading.to_note.items():
            if symbol not in self._live:
                self._close_last_bar(topic, symbol, rows["ts"].to_numpy())

    def _close_last_bar(self, topic: Destination, symbol: str, ts: np.ndarray) -> None:
        """Where each row is a bar, the last need not wait for the next. Other rows may yet add to theirs."""
        settings, now = self._trainer.settings, now_ms()
        width, zone = parse_duration(settings.bars[0], "bar"), settings.profile(symbol).timezone
        spacing = int(np.median(np.diff(ts[-50:]))) if len(ts) > 1 else 0
        if spacing < 0.9 * width:
            return
        is_daily = spacing >= 0.9 * DAY
        _, end = period_of(int(ts[-1]), max(width, DAY) if is_daily else width, midnight_offsets(zone))
        closes_at = end + settings.milliseconds("grace")
        topic.send(symbol, Mark(symbol, min(closes_at, now)))
        if closes_at > now:
            self._marks[symbol] = closes_at
            calendar = self._day_ends.calendar(symbol)
            closes = calendar and trading_day(calendar, zone, int(ts[-1])).closes
            if closes and closes <= now and is_daily:  # the day's close, read after the bell
                topic.send(symbol, SessionClose(symbol, closes))

    def _send_due(self) -> None:
        now, had = now_ms(), {symbol for seen in self.paths.values() for symbol in seen.by_symbol}
        # Again, since rows may have followed the command's own.
        records: list[Forget | Mark] = [Forget(symbol) for symbol in self._to_forget & had]
        records += [Mark(it, ts) for it, ts in self._marks.items() if ts <= now and it not in self._left_out]
        if records:
            with publisher(self._kafka) as topic:
                for record in records:
                    topic.send(record.symbol, record)
        for seen, symbol in product(self.paths.values(), self._to_forget):
            seen.by_symbol.pop(symbol, None)
        self._marks, self._to_forget = {it: ts for it, ts in self._marks.items() if ts > now}, set()

    def _report(self) -> None:
        now, status = time.monotonic(), self.status
        self._troubled_since = {it: self._troubled_since.get(it, now) for it in self.paths if it.problem}
        lasting = [
            it.problem for it, since in self._troubled_since.items() if now - since >= PATIENCE_SECONDS
        ]
        if (detail := "; ".join(lasting)[:400]) != status.detail:
            log.warning("%s", detail or "the files are read again")
        status.detail, status.note = detail, status.note if now - self._noted_at < _NOTE_SECONDS else ""
        status.symbols = list({symbol: None for seen in self.paths.values() for symbol in seen.by_symbol})


def _joined(parts: Sequence[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(parts).sort_values("ts", kind="stable")


def _some(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more
