"""The books as version 1 of their format reads them. Fields that it does not know stay, since it ignores them."""

import secrets
from typing import Any

import msgspec

from bubblewatch.engine.risk.books.market import DOLLAR
from bubblewatch.schemas.books import BookKeys

_KINDS_IT_KNOWS = ("book_limit", "book_limit_cleared")


def downgrade_books(client: Any, prefix: str) -> None:
    """Running it twice does no harm. Daily summaries are removed from the books' alerts."""
    keys = BookKeys(prefix)
    ledger = msgspec.json.decode(client.hget(keys.ledger, "ledger") or b"{}", type=dict)
    for field, value in client.hgetall(keys.positions).items():
        if field.startswith(b"book:"):
            book = msgspec.json.decode(value, type=dict)
            day = ledger.get("days", {}).get(field.removeprefix(b"book:").decode(), {})
            for position in book["positions"]:
                if position.get("kind") == "cash":  # it knows cash only by its symbol
                    currency = position.get("currency") or day.get("currency", DOLLAR)
                    position |= {"symbol": currency, "currency": currency}
            older = msgspec.json.encode(book | {"version": 1})
            client.hset(keys.positions, mapping={field: older, "revision": secrets.token_hex(8)})
    if ledger:
        client.hset(keys.ledger, "ledger", msgspec.json.encode(ledger | {"version": 1}))
    for entry, fields in client.xrange(keys.alerts):
        if msgspec.json.decode(fields[b"alert"], type=dict)["kind"] not in _KINDS_IT_KNOWS:
            client.xdel(keys.alerts, entry)
