"""News that is no alert, such as a symbol gone silent. Any process may post it to the destinations."""

import secrets
from datetime import UTC, datetime
from typing import Any

import msgspec

from bubblewatch.streaming.lulls import LULLS

_KEPT = 10_000
_KEY_SECONDS = 30 * 86_400
# KEYS: the stream, the mark of this notice. ARGV: the notice, entries kept, the mark's life.
_POST = """
if not redis.call('SET', KEYS[2], 1, 'NX', 'EX', ARGV[3]) then return 0 end
redis.call('XADD', KEYS[1], 'MAXLEN', '~', ARGV[2], '*', 'alert', ARGV[1])
return 1
"""


class Notice(msgspec.Struct, frozen=True):
    """`link` follows the desk's address. With a `symbol` or a `desk`, mutes and routes apply as to its alerts."""

    title: str
    text: str
    severity: str = "warning"
    link: str = "#/feed"
    desk: str | None = None
    symbol: str | None = None
    about_delivery: bool = False  # to one destination, whatever its routes are for
    id: str = msgspec.field(default_factory=lambda: secrets.token_hex(12))
    ts: datetime = msgspec.field(default_factory=lambda: datetime.now(UTC))
    version: int = 1


def notices_key(prefix: str) -> str:
    """Stream: the latest notices, as JSON in the field `alert`."""
    return f"{prefix}:{{notify}}:notices"


def post_notice(client: Any, prefix: str, notice: Notice) -> bool:
    """False if one with the same `id` was posted in the last 30 days, by whichever process."""
    keys = notices_key(prefix), f"{prefix}:{{notify}}:noticed:{notice.id}"
    is_new = bool(client.eval(_POST, 2, *keys, msgspec.json.encode(notice), _KEPT, _KEY_SECONDS))
    if is_new:
        LULLS.stir()
    return is_new
