"""Records on the dead-letter topic."""

from typing import Literal, Self

from msgspec import Struct

REASONS = (
    "malformed",
    "too_large",
    "too_deep",
    "invalid_symbol",
    "too_many_symbols",
    "invalid_price",
    "invalid_time",
    "future",
    "late",
    "bad_print",
    "invalid_adjustment",
    "invalid_history",
    "invalid_level",
    "unknown_type",
)
# Base64 makes this a little under the megabyte that a broker takes by default.
LONGEST_VALUE = 700_000


class DeadLetter(Struct, frozen=True):
    """Something on the tick topic that was not applied, where it stood, and why.

    `value` is the record, or the one tick of it that was refused. Of a record over 700,000 bytes it holds
    that many, and `size` says how long the whole is. `preview` is its start as text. A feed's message
    that `publish` could not read (`unreadable_message`) has the file for topic and the line for offset.
    """

    reason: str
    detail: str
    topic: str
    partition: int
    offset: int
    key: bytes | None
    value: bytes | None
    size: int
    preview: str
    version: Literal[1] = 1

    @classmethod
    def of(
        cls, reason: str, detail: str, origin: tuple[str, int, int], key: bytes | None, value: bytes | None
    ) -> Self:
        """`origin` is the topic, partition and offset."""
        text, whole = detail[:500].encode(errors="replace").decode(), value or b""
        kept = value and value[:LONGEST_VALUE]
        return cls(
            reason, text, *origin, key and key[:1024], kept, len(whole), whole[:200].decode(errors="replace")
        )
