"""How to find trades in a feed's JSON messages. docs/feeds.md has examples."""

from typing import Annotated, Literal

from msgspec import Meta, Struct, field

_Path = Annotated[str, Meta(min_length=1)]
Paths = _Path | Annotated[tuple[_Path, ...], Meta(min_length=1)]
Conditions = dict[str, list[str | int | bool]]
TimeUnit = Literal["auto", "iso", "s", "ms", "us", "ns"]


class FeedMapping(Struct, frozen=True, forbid_unknown_fields=True):
    """Fields are dotted paths; of several, the first that is present counts.

    `trades` leads to the trade or the list of trades in a message; without it the message is the trade.
    Other paths start at the trade, or at the message if they begin with `$.`. Conditions list the values
    of a path that match, and an empty list matches any value. A trade meets all of `where` (of one table,
    if there are several) and none of `exclude`, `unless` it meets one of those. One match makes a message
    the vendor's complaint (`errors`) or expected chatter (`ignore`), or a trade an auction's (`closing`).
    An excluded print's `size` is added to the symbol's next tick, unless it meets one of `no_volume`.
    """

    symbol: Paths
    ts: Paths
    price: Paths
    ts_unit: TimeUnit = "auto"
    trades: Paths | None = None
    where: Conditions | list[Conditions] = field(default_factory=dict)
    errors: Conditions = field(default_factory=dict)
    trade_id: Paths | None = None
    exclude: Conditions = field(default_factory=dict)
    unless: Conditions = field(default_factory=dict)
    closing: Conditions = field(default_factory=dict)
    ignore: Conditions = field(default_factory=dict)
    newest_first: bool = False
    size: Paths | None = None
    no_volume: Conditions = field(default_factory=dict)
