"""Records on the topic `ticks`. Producers may leave `version` out."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

IsoTime = Annotated[str, Meta(pattern=r"^\d{4}-\d\d-\d\d")]
Time = Annotated[int | float | IsoTime, Meta(description="Epoch milliseconds, or ISO 8601 (UTC if no zone).")]

LevelId = Annotated[int, Meta(ge=1, le=2**31 - 1)]


class Tick(Struct, omit_defaults=True, gc=False):
    """One trade or quote. `size` is the amount traded; one that is no amount counts as unknown.

    Other fields are allowed, and ignored. So is `volume`, where many feeds put the day's total. But a record
    whose `type` could be that of a control record, known or not, is never taken for a tick.
    """

    symbol: str
    ts: Time
    price: float
    size: float | None = None
    version: Literal[1] = 1


class _Control(Struct, tag_field="type", forbid_unknown_fields=True, omit_defaults=True):
    pass


class Adjustment(_Control, tag="adjustment"):
    """From `ts` on, prices are after a split (new shares for one old), a cash dividend a share, or both."""

    symbol: str
    ts: Time
    split: float = 1.0
    dividend: float = 0.0
    version: Literal[1] = 1


class NotASplit(_Control, tag="not_a_split"):
    """The symbol's latest `suspected_split`, at or within a week of `ts`, was a real move."""

    symbol: str
    ts: Time
    version: Literal[1] = 1


class Adjusted(_Control, tag="adjusted"):
    """The symbol's prices up to `ts` are adjusted for splits already: no jump among them is taken for one."""

    symbol: str
    ts: Time
    version: Literal[1] = 1


class Mark(_Control, tag="mark"):
    """The symbol has no more ticks before `ts`: its bars that had ended by then may close."""

    symbol: str
    ts: Time
    version: Literal[1] = 1


class Clock(_Control, tag="clock"):
    """Written by a worker: the partition held every tick that had arrived by this wall-clock time."""

    ts: int
    version: Literal[1] = 1


class History(_Control, tag="history"):
    """Closing prices that train a symbol without alerts: one a bar, oldest first, times in milliseconds.

    With `alerts`, a symbol that has no bars yet raises the alerts that it would have raised live.
    With `suspected`, nobody announced its `adjustments`: they are splits that the screen suspected.
    """

    symbol: str
    bar: str
    ts: list[int]
    closes: list[float]
    adjustments: list[float] | None = None
    version: Literal[1] = 1
    alerts: bool = False
    volumes: list[float | None] | None = None
    suspected: bool = False


class SessionClose(_Control, tag="session_close"):
    """The symbol's trading day ends at `ts`: its daily bar closes then, and the day's later ticks stay out of it.

    It may be sent ahead, once the session before has closed.
    """

    symbol: str
    ts: Time
    version: Literal[1] = 1


class Forget(_Control, tag="forget"):
    """The symbol's state is dropped, and its open episodes end as `dropped`. A later record starts it afresh.

    With `keep_levels` its price levels stay, divided by `split`.
    """

    symbol: str
    keep_levels: bool = False
    split: Annotated[float, Meta(ge=1e-6, le=1e6)] = 1.0
    version: Literal[1] = 1


class SetLevel(_Control, tag="level"):
    """Raise one `level` alert when the price is `above` this, or `below` it. It replaces a level of this `id`."""

    symbol: str
    id: LevelId
    above: float | None = None
    below: float | None = None
    version: Literal[1] = 1


class RemoveLevel(_Control, tag="level_removed"):
    """The level of this `id` is no longer watched, if it still was."""

    symbol: str
    id: LevelId
    version: Literal[1] = 1


SymbolControl = (
    Adjustment | Mark | History | NotASplit | Adjusted | SessionClose | Forget | SetLevel | RemoveLevel
)
Control = SymbolControl | Clock
# Feeds label their ticks too. Every control record's `type` is two or more small letters or underscores, and a
# tick's may be anything else, or one of these.
TICK_TYPES = (
    *(
        "trade",
        "trades",
        "tick",
        "ticks",
        "ticker",
        "quote",
        "quotes",
        "price",
        "last",
        "match",
        "last_match",
    ),
    *(
        "print",
        "sale",
        "fill",
        "execution",
        "bid",
        "ask",
        "mid",
        "buy",
        "sell",
        "bar",
        "candle",
        "kline",
        "close",
    ),
    *("update", "snapshot", "data", "market", "spot", "stock", "equity", "etf", "fund", "index", "bond"),
    *("crypto", "fx", "forex", "commodity", "future", "futures", "option", "swap", "perpetual"),
)
TickRecord = Tick | list[Tick]
