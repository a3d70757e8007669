"""How far each derived symbol has been written, and which keeper writes."""

import secrets
from typing import Any

import msgspec

from bubblewatch.engine.derived.closes import Reached
from bubblewatch.streaming.state.format import StateError, corrupt

VERSION = 1
_HOLD_MS = 10_000
# KEYS: the holder. ARGV: this keeper, and for how long it holds on; 0 lets go.
_HOLD = """
if (redis.call('GET', KEYS[1]) or ARGV[1]) ~= ARGV[1] then return 0 end
if ARGV[2] == '0' then redis.call('DEL', KEYS[1]) else redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2]) end
return 1
"""


class Written(msgspec.Struct, frozen=True):
    """Without a `mark`, the name is taken and its history is not sent yet. `bars` counts the closes sent.

    `lineages` are those of the legs when its history was made.
    """

    formula: str
    bar: str
    mark: Reached | None = None
    bars: int = 0
    lineages: tuple[int, ...] = ()
    version: int = VERSION


class DerivedStore:
    def __init__(self, client: Any, prefix: str, holder: str | None = None) -> None:
        """A keeper that comes back as the same `holder` need not wait for its own hold to lapse."""
        self._client, self._holder = client, holder or secrets.token_hex(12)
        self._written, self._hold, self._warnings = (
            f"{prefix}:{{derived}}:{name}" for name in ("written", "holder", "warnings")
        )

    def hold(self) -> bool:
        """Whether this keeper is the one that writes, for the next seconds."""
        return bool(self._client.eval(_HOLD, 1, self._hold, self._holder, _HOLD_MS))

    def let_go(self) -> None:
        self._client.eval(_HOLD, 1, self._hold, self._holder, 0)

    def written(self, symbol: str) -> Written | None:
        if (value := self._client.hget(self._written, symbol)) is None:
            return None
        try:
            if msgspec.json.decode(value, type=dict).get("version") != VERSION:
                raise StateError(
                    "unknown_version", f"{symbol} is stored in a newer format: run a newer release"
                )
            return msgspec.json.decode(value, type=Written)
        except msgspec.DecodeError as error:
            raise corrupt(
                f"{symbol!r} in {self._written} is unreadable ({error}): delete that field"
            ) from None

    def write(self, symbol: str, written: Written) -> None:
        self._client.hset(self._written, symbol, msgspec.json.encode(written))

    def warnings(self) -> list[str]:
        """What the keeper that writes has to say."""
        return [it.decode(errors="replace") for it in self._client.lrange(self._warnings, 0, -1)]

    def set_warnings(self, warnings: list[str]) -> None:
        steps = self._client.pipeline(transaction=True).delete(self._warnings)
        (steps.rpush(self._warnings, *warnings) if warnings else steps).execute()
