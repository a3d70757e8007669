"""How to find trades in a feed's JSON messages."""

from typing import Literal

from msgspec import Struct, field


class FeedMapping(Struct, frozen=True, forbid_unknown_fields=True):
    """Fields are dotted paths. A message may be one object or an array of them.

    `trades` leads to the trade or the list of trades in a message (empty: the message is the trade), and
    the other paths start from there. An item that does not match `where` is passed over. With `trade_id`,
    a trade that the feed reports twice counts once.
    """

    symbol: str
    ts: str
    price: str
    ts_unit: Literal["iso", "s", "ms", "us", "ns"] = "ms"
    trades: str = ""
    where: dict[str, list[str]] = field(default_factory=dict)
    trade_id: str | None = None
