"""Every track's last reading in memory: rows to describe one from, and columns to search and sort them by."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import NDArray

from bubblewatch.engine.numerics.periods import DAY, YEAR, parse_duration, to_datetime
from bubblewatch.engine.numerics.rows import DOWN, UP, Flags, Floats, Integers, Row, Rows
from bubblewatch.engine.risk.aumann_serrano import DEFINED, MEAN_NOT_POSITIVE
from bubblewatch.engine.risk.tail_risk import TAIL_FIGURES
from bubblewatch.engine.settings import Profile, Settings
from bubblewatch.engine.state.track import TRACK
from bubblewatch.engine.status import proximity
from bubblewatch.engine.stories import Story
from bubblewatch.streaming.desk.mirror.open_episodes import RUNNING, running
from bubblewatch.streaming.desk.mirror.stale_symbols import Place, due_times
from bubblewatch.streaming.desk.records import Market, State
from bubblewatch.streaming.state.keys import split_field

SortKey = Literal[
    "symbol",
    "severity",
    "proximity",
    "run_up",
    "price",
    "bars",
    "as_index",
    "epm",
    "ts",
    "move",
    "volatility",
    "drawdown",
    "value_at_risk",
    "expected_shortfall",
    "state",
    "last",
    "day",
]
StateFilter = Literal[
    "training", "quiet", "bubble", "crash", "unreadable", "runup", "selloff", "calm", "stale"
]
STATES: tuple[State, ...] = get_args(State)
TRAINING, QUIET, BUBBLE, CRASH, UNREADABLE = range(len(STATES))
_FREE = -1

# The detectors' running sums are most of a track, and nothing shown needs them.
SHOWN = np.dtype([(it, TRACK[it]) for it in TRACK.names or () if it not in ("detectors", "moves", "tail")])
_FIGURES = ("proximity", "price", "bars", "as_index", "epm", "ts", *TAIL_FIGURES)
_COLUMNS: dict[str, Any] = {
    "state": np.int8,
    "breached": np.bool_,
    "terms": np.int32,
    "partition": np.int32,
    "episode": RUNNING,
    "move": RUNNING,
    "spacing": np.float64,
} | dict.fromkeys(_FIGURES, np.float64)


@dataclass(frozen=True, eq=False)
class Terms:
    """What a track is read by: its bar width, and the settings that its partition was written with."""

    bar: str
    settings: Settings
    profile: Profile
    rules: Row

    @cached_property
    def width(self) -> int:
        return parse_duration(self.bar, "bar")

    def at(self, bar: str) -> "Terms":
        return replace(self, bar=bar)


class TrackView(NamedTuple):
    """A copy, which later changes to the table leave alone. A track that is not `whole` has a blank row."""

    symbol: str
    partition: int
    terms: Terms
    row: Row
    whole: bool


@dataclass(frozen=True)
class Selection:
    """None, or nothing listed, lets everything through. `search` ignores case; `symbol` is exact.

    `since` and `until` apply to alerts, episodes and stories, and include their ends.
    """

    search: str | None = None
    symbol: str | None = None
    bar: str | None = None
    desk: str | None = None
    states: Sequence[StateFilter] = field(default=())
    among: frozenset[str] | None = None
    since: datetime | None = None
    until: datetime | None = None

    def has_symbol(self, symbol: str) -> bool:
        return (
            self.symbol in (None, symbol)
            and (self.among is None or symbol in self.among)
            and (not self.search or self.search.casefold() in symbol.casefold())
        )

    def overlaps(self, first: datetime, last: datetime | None) -> bool:
        """Whether any of that time, which without `last` has not ended, lies between the dates."""
        return (self.until is None or first <= self.until) and (
            self.since is None or last is None or last >= self.since
        )

    def at_any_width(self) -> "Selection":
        return replace(self, bar=None)


class _Names(NamedTuple):
    folded: NDArray[np.str_]
    ranks: Integers  # in alphabetical order; the widths of one symbol share theirs
    rank_of: dict[str, int]


class TrackTable:
    """Not thread-safe: the mirror's lock guards it.

    `stirred` gathers the symbols whose open episodes may have changed, for whoever empties it. `stale` has the
    time of each stale symbol's last tick. It is replaced whole, so it may be read without the lock.
    """

    def __init__(self) -> None:
        self.stirred: set[str] = set()
        self.stale: dict[str, int] = {}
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
        moving = [
            rows[name]["direction"] != 0
            for rows in (shown, self._rows[slots])
            for name in ("episode", "move")
        ]
        self.stirred.update(map(self._symbols.__getitem__, slots[np.any(moving, axis=0)].tolist()))
        self._rows[slots] = shown
        self._columns["spacing"][slots] = np.where(whole, rows["moves"]["spacing"] * YEAR, 0.0)
        for name, values in _derive(shown, whole, list(self._terms), self._column("terms")[slots]).items():
            self._columns[name][slots] = values

    def remove(self, partition: int, fields: Iterable[str]) -> None:
        for name in list(fields):
            if (slot := self.fields(partition).pop(name, None)) is not None:
                self._columns["state"][slot] = _FREE
                self.stirred.add(self._symbols[slot])
                self._free.append(slot)

    def select(self, wanted: Selection) -> Integers:
        state = self._column("state")
        chosen = state != _FREE
        if wanted.states:
            chosen &= np.any([self._is_in(name) for name in wanted.states], axis=0)
        if wanted.among is not None:
            chosen &= np.isin(self._names().ranks, self.ranks_of(wanted.among))
        if wanted.bar is not None or wanted.desk is not None:
            fits = [
                wanted.bar in (None, t.bar) and wanted.desk in (None, t.profile.desk) for t in self._terms
            ]
            chosen &= np.array(fits, np.bool_)[self._column("terms")]
        if wanted.search:
            chosen &= np.strings.find(self._names().folded, wanted.search.casefold()) >= 0
        slots = np.flatnonzero(chosen) if wanted.symbol is None else self.slots_of(wanted.symbol)
        return np.compress(chosen[slots], slots)

    def names_holding(self, text: str, *, exactly: bool = False) -> frozenset[str]:
        """In any case."""
        names, text = self._names().folded, text.casefold()
        found = (names == text) if exactly else np.strings.find(names, text) >= 0
        return frozenset(
            self._symbols[slot] for slot in np.flatnonzero(found & (self._column("state") != _FREE))
        )

    def ranks_of(self, symbols: Iterable[str]) -> Integers:
        known = self._names().rank_of
        return np.array([known[symbol] for symbol in symbols if symbol in known], np.int64)

    def one_of_each(self, slots: Integers, without: Iterable[str]) -> Integers:
        """A track of each symbol that is not in `without`, by name: that with the widest bars up to a day."""
        ranks = self._names().ranks
        slots = slots[~np.isin(ranks[slots], self.ranks_of(without))]
        widths = self._widths(slots)
        slots = slots[np.argsort(np.where(widths <= DAY, -widths, widths), kind="stable")]
        return slots[np.unique(ranks[slots], return_index=True)[1]]

    def slots_of_all(self, symbols: Iterable[str]) -> Integers:
        return np.flatnonzero(np.isin(self._names().ranks, self.ranks_of(symbols)))

    def tracks_of(self, symbol: str) -> list[TrackView]:
        return self.tracks(self.slots_of(symbol))

    def figures(self, slots: Integers, name: str) -> list[float | None]:
        return [None if np.isnan(value) else value for value in self._column(name)[slots].tolist()]

    def sort(self, slots: Integers, key: SortKey | Floats, descending: bool, first: int) -> Integers:
        """The `first` few in order, by a column or by values that go with the slots.

        Undefined figures come last either way, and ties go by name. By state or move, so do stale symbols.
        """
        ranks = self._names().ranks[slots]
        values = self._sort_values(slots, key, ranks) if isinstance(key, str) else key
        values = values * (-1.0 if descending else 1.0)
        values[np.isnan(values)] = np.inf
        if first < len(slots):
            near = values <= np.partition(values, first)[first]
            slots, values, ranks = slots[near], values[near], ranks[near]
        return slots[np.lexsort((self._widths(slots), ranks, values))[:first]]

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

    def places(self, slots: Integers) -> list[Place]:
        widths = np.array([len(each.settings.bars) for each in self._terms], np.int64)
        columns = slots, self._column("partition")[slots], widths[self._column("terms")[slots]]
        rows = zip(*(column.tolist() for column in columns), strict=True)
        return [(self._symbols[slot], partition, count) for slot, partition, count in rows]

    def overdue(self) -> dict[Place, float]:
        """The symbols whose last close is too old for the market's time, each with its due time."""
        slots = np.flatnonzero((self._column("state") != _FREE) & np.isfinite(self._column("ts")))
        times = self._column("ts")[slots]
        if not len(slots) or times.min() >= due_times(times.max(keepdims=True), np.zeros(1))[0]:
            return {}
        ranks = self._names().ranks[slots]
        closed_at, spacing = np.full((2, ranks.max() + 1), np.nan)
        np.fmax.at(closed_at, ranks, times)
        np.fmin.at(spacing, ranks, np.fmax(self._column("spacing")[slots], self._widths(slots)))
        due = due_times(closed_at, spacing)[ranks]
        late = closed_at[ranks] < due
        return dict(zip(self.places(slots[late]), due[late].tolist(), strict=True))

    def market(self, slots: Integers, stories: Sequence[Story]) -> Market:
        """`stories` are the open ones of those tracks."""
        ranks, state = self._names().ranks[slots], self._column("state")[slots]

        def symbols(where: Flags | slice) -> int:
            return int(np.count_nonzero(np.bincount(ranks[where])))

        current = [story for story in stories if story.symbol not in self.stale]
        beyond_chance = (state == BUBBLE) | (state == CRASH)
        monitored, in_episode = symbols(beyond_chance | (state == QUIET)), symbols(beyond_chance)
        latest = np.fmax.reduce(self._column("ts")[slots], initial=-np.inf)
        return Market(
            symbols=symbols(slice(None)),
            monitored=monitored,
            in_episode=in_episode,
            share=in_episode / monitored if monitored else None,
            bubbles=symbols(state == BUBBLE),
            crashes=symbols(state == CRASH),
            critical=symbols(self._column("episode")["critical"][slots]),
            over_limit=symbols(self._column("breached")[slots]),
            unreadable=symbols(state == UNREADABLE),
            latest_bar_at=to_datetime(int(latest)) if np.isfinite(latest) else None,
            rising=sum(story.direction == "up" for story in current),
            falling=sum(story.direction == "down" for story in current),
            critical_stories=sum(story.severity == "critical" for story in current),
            stale=symbols(self._is_in("stale")[slots]),
            stale_stories=len(stories) - len(current),
        )

    def last_closes(self, symbols: Iterable[str]) -> tuple[dict[str, float], float]:
        """The time in milliseconds of each known symbol's last closed bar, and of any symbol's: -inf for none."""
        names, in_use = self._names(), self._column("state") != _FREE
        times = np.full(len(names.rank_of), -np.inf)
        np.fmax.at(times, names.ranks[in_use], self._column("ts")[in_use])
        own = {symbol: float(times[names.rank_of[symbol]]) for symbol in symbols if symbol in names.rank_of}
        return own, float(times.max(initial=-np.inf))

    def terms_in_use(self) -> list[Terms]:
        counts = np.bincount(self._column("terms")[self._column("state") != _FREE])
        return [terms for terms, count in zip(self._terms, counts, strict=False) if count]

    def _column(self, name: str) -> Rows:
        return self._columns[name][: len(self._symbols)]

    def _widths(self, slots: Integers) -> Integers:
        return np.asarray(
            np.array([each.width for each in self._terms], np.int64)[self._column("terms")[slots]]
        )

    def _is_in(self, state: StateFilter) -> Flags:
        moving = self._column("move")["direction"]
        if state in ("runup", "selloff"):
            return np.asarray(moving == (UP if state == "runup" else DOWN))
        if state == "stale":
            return np.isin(self._names().ranks, self.ranks_of(self.stale))
        if state == "calm":
            return np.asarray((moving == 0) & (self._column("state") == QUIET) & ~self._is_in("stale"))
        return np.asarray(self._column("state") == STATES.index(state))

    def slots_of(self, symbol: str) -> Integers:
        fields = {f"{terms.bar}:{symbol}" for terms in self._terms}
        found = [known[name] for known in self._slots.values() for name in fields if name in known]
        return np.array(found, np.int64)

    def _sort_values(self, slots: Integers, key: SortKey, ranks: Integers) -> Floats:
        if key == "symbol":
            return ranks.astype(np.float64)
        episode, move = self._column("episode")[slots], self._column("move")[slots]
        if key == "severity":  # critical before the rest, and within each the newest
            return np.asarray(episode["opened_at"] + 2.0**50 * episode["critical"])
        if key == "run_up":
            return np.asarray(episode["run_up"])
        if key in ("move", "state"):
            moved = np.where(move["direction"] != 0, move["run_up"], episode["run_up"])
            values = moved if key == "move" else _gravity(self._column("state")[slots], episode, move)
            return np.where(self._is_in("stale")[slots], np.nan, values)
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
                rank,
            )
        return self._cached_names


def _gravity(states: Rows, episode: Rows, move: Rows) -> Floats:
    """From the least: training, quiet, a bubble or crash, a large move, both; critical ones; unreadable ones."""
    grade = (episode["direction"] != 0) + 2.0 * (move["direction"] != 0)
    way = np.where(move["direction"] != 0, move["direction"], episode["direction"])
    critical = episode["critical"] | move["critical"]
    return np.select([states == TRAINING, states == UNREADABLE], [-1.0, 9.0], grade + 4 * critical + way / 4)


def _derive(rows: Rows, whole: Flags, terms: list[Terms], chosen: Integers) -> dict[str, Rows]:
    """The columns, by the rules of `describe_track` and `describe_risk`. NaN is undefined."""
    training = np.array([each.profile.training_bars for each in terms], np.int64)[chosen]
    levels = np.array([each.profile.levels for each in terms], np.bool_)[chosen]
    risk, started = rows["risk"], rows["bars"] > 0
    episode, move = (running(rows[name], levels) for name in ("episode", "move"))
    states = [~whole, episode["direction"] == UP, episode["direction"] == DOWN, rows["bars"] <= training]
    with np.errstate(all="ignore"):
        as_index = np.where(risk["reason"] == DEFINED, risk["as_index"], np.nan)
        epm = np.where(risk["reason"] == MEAN_NOT_POSITIVE, 0.0, risk["mean"] / as_index)
    return {
        "state": np.select(states, [UNREADABLE, BUBBLE, CRASH, TRAINING], QUIET),
        "episode": episode,
        "move": move,
        "breached": rows["breached"] != 0,
        "proximity": proximity(rows, np.array([each.rules["alert"] for each in terms])[chosen]),
        "price": np.where(started, rows["close"], np.nan),
        "ts": np.where(started, rows["ts"], np.nan),
        "bars": rows["bars"],
        "as_index": as_index,
        "epm": epm,
    } | {name: np.where(risk["var_level"] > 0, risk[name], np.nan) for name in TAIL_FIGURES}
