"""A keeper's ledger in Redis, written by compare-and-commit.

Any number of keepers may run. Each reads the ledger before the prices, and commits only if the ledger is still
the same, so a keeper that has fallen behind can neither repeat an alert nor undo one.
"""

from collections.abc import Sequence
from typing import Any

ALERTS_KEPT = 10_000
RECORDS_KEPT = 10_000
_RECORDS_EXPIRE = 400 * 86_400  # seconds after a list's last, so that a closed book's do not stay for ever
# KEYS: the ledger, the alerts, then a list for each record. ARGV: the sequence that was read, the ledger, the
# three limits above, then those records, then the alerts.
_COMMIT = """
if tonumber(redis.call('HGET', KEYS[1], 'sequence') or 0) ~= tonumber(ARGV[1]) then return 0 end
for i = #KEYS + 4, #ARGV do redis.call('XADD', KEYS[2], 'MAXLEN', '~', ARGV[3], '*', 'alert', ARGV[i]) end
for i = 3, #KEYS do
    redis.call('RPUSH', KEYS[i], ARGV[i + 3])
    redis.call('LTRIM', KEYS[i], '-' .. ARGV[4], -1)
    redis.call('EXPIRE', KEYS[i], ARGV[5])
end
redis.call('HSET', KEYS[1], 'sequence', ARGV[1] + 1, 'ledger', ARGV[2])
return 1
"""


class LedgerStore:
    """The hash `ledger_key`, the stream `alerts_key` and any lists of records must share a hash tag."""

    def __init__(self, client: Any, ledger_key: str, alerts_key: str) -> None:
        self._client, self._ledger, self._alerts = client, ledger_key, alerts_key

    def sequence(self) -> int:
        """Counts the commits."""
        return int(self._client.hget(self._ledger, "sequence") or 0)

    def read(self) -> tuple[int, bytes | None]:
        sequence, value = self._client.hmget(self._ledger, "sequence", "ledger")
        return int(sequence or 0), value

    def commit(
        self, sequence: int, ledger: bytes, alerts: Sequence[bytes], records: Sequence[tuple[str, bytes]] = ()
    ) -> bool:
        """Store all of it, or nothing if another has committed since `sequence` was read.

        Each of the `records` is the key of a list, and what to append to it.
        """
        keys = [self._ledger, self._alerts, *(key for key, _ in records)]
        limits = ALERTS_KEPT, RECORDS_KEPT, _RECORDS_EXPIRE
        values = [*(value for _, value in records), *alerts]
        return bool(self._client.eval(_COMMIT, len(keys), *keys, sequence, ledger, *limits, *values))
