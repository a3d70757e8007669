"""Records on the dead-letter topic."""

from typing import Literal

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
)
# Base64 makes this a little under the megabyte that a broker takes by default.
LONGEST_VALUE = 700_000


class DeadLetter(Struct, frozen=True):
    """Something on the tick topic that was not applied, where it stood, and why.

    `value` is the record, or the one tick of it that was refused. Of a record over 700,000 bytes it holds
    that many, and `size` says how long the whole is. `preview` is its start as text.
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
