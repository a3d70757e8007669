"""Every track's last reading in memory: rows to describe one from, and columns to search and sort them by."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import NDArray

from bubblewatch.engine.numerics.periods import to_datetime
from bubblewatch.engine.numerics.rows import UP, Flags, Floats, Integers, Row, Rows
from bubblewatch.engine.risk.aumann_serrano import DEFINED, MEAN_NOT_POSITIVE
from bubblewatch.engine.settings import Profile, Settings
from bubblewatch.engine.state.track import TRACK
from bubblewatch.engine.status import proximity
from bubblewatch.streaming.desk.records import Market, State
from bubblewatch.streaming.state.keys import split_field

SortKey = Literal["symbol", "severity", "proximity", "run_up", "price", "bars", "as_index", "epm", "ts"]
STATES: tuple[State, ...] = get_args(State)
TRAINING, QUIET, BUBBLE, CRASH, UNREADABLE = range(len(STATES))
_FREE = -1

# The detectors' running sums are most of a track, and nothing shown needs them.
SHOWN = np.dtype([(name, TRACK[name]) for name in TRACK.names or () if name != "detectors"])
_COLUMNS = {
    "state": np.int8,
    "critical": np.bool_,
    "breached": np.bool_,
    "terms": np.int32,
    "partition": np.int32,
} | dict.fromkeys(("proximity", "run_up", "price", "bars", "as_index", "epm", "ts", "opened_at"), np.float64)


@dataclass(frozen=True, eq=False)
class Terms:
    """What a track is read by: its bar width, and the settings that its partition was written with."""

    bar: str
    settings: Settings
    profile: Profile
    rules: Row


class TrackView(NamedTuple):
    """A copy, which later changes to the table leave alone. A track that is not `whole` has a blank row."""

    symbol: str
    partition: int
    terms: Terms
    row: Row
    whole: bool


@dataclass(frozen=True)
class Selection:
    """None, or nothing listed, lets everything through. `search` ignores case; `symbol` is exact."""

    search: str | None = None
    symbol: str | None = None
    bar: str | None = None
    desk: str | None = None
    states: Sequence[State] = field(default=())


class _Names(NamedTuple):
    folded: NDArray[np.str_]
    ranks: Integers  # in alphabetical order; the widths of one symbol share theirs


class TrackTable:
    """Not thread-safe: the mirror's lock guards it."""

    def __init__(self) -> None:
        self._slots: dict[int, dict[str, int]] = {}  # by partition and field
        self._symbols: list[str] = []
        self._free: list[int] = []
        self._terms: dict[Terms, int] = {}
        self._rows = np.zeros(0, SHOWN)
        self._columns = {name: np.zeros(0, kind) for name, kind in _COLUMNS.items()}
        self._cached_names: _Names | None = None

    def fields(self, partition: int) -> dict[str, int]:
        return self._slots.setdefault(partition, {})

    def put(
        self, partition: int, fields: list[str], rows: Rows, whole: Flags, terms_of: Callable[[str], Terms]
    ) -> None:
        known = self.fields(partition)
        for name in fields:
            if name not in known:
                known[name] = self._add(partition, split_field(name)[1], terms_of(name))
        slots = np.fromiter(map(known.__getitem__, fields), np.int64, len(fields))
        shown = np.zeros(len(rows), SHOWN)
        for name in SHOWN.names or ():
            shown[name] = rows[name]
        shown[~whole] = np.zeros((), SHOWN)
        self._rows[slots] = shown
        for name, values in _derive(shown, whole, list(self._terms), self._column("terms")[slots]).items():
            self._columns[name][slots] = values

    def remove(self, partition: int, fields: Iterable[str]) -> None:
        for name in list(fields):
            if (slot := self.fields(partition).pop(name, None)) is not None:
                self._columns["state"][slot] = _FREE
                self._free.append(slot)

    def select(self, wanted: Selection) -> Integers:
        state = self._column("state")
        chosen = state != _FREE
        if wanted.states:
            chosen &= np.isin(state, [STATES.index(name) for name in wanted.states])
        if wanted.bar is not None or wanted.desk is not None:
            fits = [
                wanted.bar in (None, t.bar) and wanted.desk in (None, t.profile.desk) for t in self._terms
            ]
            chosen &= np.array(fits, np.bool_)[self._column("terms")]
        if wanted.search:
            chosen &= np.strings.find(self._names().folded, wanted.search.casefold()) >= 0
        slots = np.flatnonzero(chosen) if wanted.symbol is None else self._slots_of(wanted.symbol)
        return np.compress(chosen[slots], slots)

    def sort(self, slots: Integers, key: SortKey, descending: bool, first: int) -> Integers:
        """The `first` few in order. Undefined figures come last either way, and ties go by name."""
        ranks = self._names().ranks[slots]
        values = self._sort_values(slots, key, ranks) * (-1.0 if descending else 1.0)
        values[np.isnan(values)] = np.inf
        if first < len(slots):
            near = values <= np.partition(values, first)[first]
            slots, values, ranks = slots[near], values[near], ranks[near]
        return slots[np.lexsort((self._column("terms")[slots], ranks, values))[:first]]

    def tracks(self, slots: Integers) -> list[TrackView]:
        terms, columns = list(self._terms), self._columns
        return [
            TrackView(
                self._symbols[slot],
                int(columns["partition"][slot]),
                terms[columns["terms"][slot]],
                row,
                bool(columns["state"][slot] != UNREADABLE),
            )
            for slot, row in zip(slots.tolist(), self._rows[slots], strict=True)
        ]

    def market(self, slots: Integers) -> Market:
        ranks, state = self._names().ranks[slots], self._column("state")[slots]

        def symbols(where: Flags | slice) -> int:
            return int(np.count_nonzero(np.bincount(ranks[where])))

        running = (state == BUBBLE) | (state == CRASH)
        monitored, in_episode = symbols(running | (state == QUIET)), symbols(running)
        latest = np.fmax.reduce(self._column("ts")[slots], initial=-np.inf)
        return Market(
            symbols=symbols(slice(None)),
            monitored=monitored,
            in_episode=in_episode,
            share=in_episode / monitored if monitored else None,
            bubbles=symbols(state == BUBBLE),
            crashes=symbols(state == CRASH),
            critical=symbols(self._column("critical")[slots]),
            over_limit=symbols(self._column("breached")[slots]),
            unreadable=symbols(state == UNREADABLE),
            latest_bar_at=to_datetime(int(latest)) if np.isfinite(latest) else None,
        )

    def terms_in_use(self) -> list[Terms]:
        counts = np.bincount(self._column("terms")[self._column("state") != _FREE])
        return [terms for terms, count in zip(self._terms, counts, strict=False) if count]

    def _column(self, name: str) -> Rows:
        return self._columns[name][: len(self._symbols)]

    def _slots_of(self, symbol: str) -> Integers:
        fields = {f"{terms.bar}:{symbol}" for terms in self._terms}
        found = [known[name] for known in self._slots.values() for name in fields if name in known]
        return np.array(found, np.int64)

    def _sort_values(self, slots: Integers, key: SortKey, ranks: Integers) -> Floats:
        if key == "symbol":
            return ranks.astype(np.float64)
        if key == "severity":  # critical before the rest, and within each the newest
            return np.asarray(self._column("opened_at")[slots] + 2.0**50 * self._column("critical")[slots])
        return self._column(key)[slots]

    def _add(self, partition: int, symbol: str, terms: Terms) -> int:
        slot = self._free.pop() if self._free else len(self._symbols)
        if slot == len(self._symbols):
            self._symbols.append("")
        if slot == len(self._rows):
            size = slot + slot // 2 + 64
            self._rows = np.resize(self._rows, size)
            self._columns = {name: np.resize(column, size) for name, column in self._columns.items()}
        self._symbols[slot], self._cached_names = symbol, None
        self._columns["partition"][slot] = partition
        self._columns["terms"][slot] = self._terms.setdefault(terms, len(self._terms))
        return slot

    def _names(self) -> _Names:
        if self._cached_names is None:
            ordered = sorted(sorted(set(self._symbols)), key=str.casefold)
            rank = dict(zip(ordered, range(len(ordered)), strict=True))
            self._cached_names = _Names(
                np.array(list(map(str.casefold, self._symbols)), np.dtypes.StringDType()),
                np.fromiter(map(rank.__getitem__, self._symbols), np.int64, len(self._symbols)),
            )
        return self._cached_names


def _derive(rows: Rows, whole: Flags, terms: list[Terms], chosen: Integers) -> dict[str, Rows]:
    """The columns, by the rules of `describe_track` and `describe_risk`. NaN is undefined."""
    training = np.array([each.profile.training_bars for each in terms], np.int64)[chosen]
    levels = np.array([each.profile.levels for each in terms], np.bool_)[chosen]
    episode, risk, started = rows["episode"], rows["risk"], rows["bars"] > 0
    running = (episode["direction"] != 0) & (episode["announced"] != 0)
    states = [~whole, running & (episode["direction"] == UP), running, rows["bars"] <= training]
    with np.errstate(all="ignore"):
        as_index = np.where(risk["reason"] == DEFINED, risk["as_index"], np.nan)
        run_up = np.where(levels, episode["gained"], np.expm1(episode["gained"]))
        epm = np.where(risk["reason"] == MEAN_NOT_POSITIVE, 0.0, risk["mean"] / as_index)
    return {
        "state": np.select(states, [UNREADABLE, BUBBLE, CRASH, TRAINING], QUIET),
        "critical": running & (episode["critical"] != 0),
        "breached": rows["breached"] != 0,
        "proximity": proximity(rows, np.array([each.rules["alert"] for each in terms])[chosen]),
        "run_up": np.where(running, run_up, np.nan),
        "opened_at": np.where(running, episode["opened_at"], np.nan),
        "price": np.where(started, rows["close"], np.nan),
        "ts": np.where(started, rows["ts"], np.nan),
        "bars": rows["bars"],
        "as_index": as_index,
        "epm": epm,
    }
