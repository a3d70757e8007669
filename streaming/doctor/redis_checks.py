"""Whether Redis takes what a worker sends, and keeps it."""

from collections.abc import Iterator, Mapping
from typing import Any

from redis.exceptions import ResponseError

from bubblewatch.schemas.findings import Finding, Level
from bubblewatch.schemas.sections.redis import RedisSettings
from bubblewatch.streaming.connections import REDIS_ERRORS

# Each kind of key that state has. The script leaves nothing behind.
_TRIAL = """
redis.call('HSET', KEYS[1], 'trial', 1)
redis.call('DEL', KEYS[1])
redis.call('SETRANGE', KEYS[1], 0, cjson.encode(1))
redis.call('DEL', KEYS[1])
redis.call('XADD', KEYS[1], '*', 'trial', 1)
redis.call('DEL', KEYS[1])
"""
_NEARLY_FULL = 0.9


def check_redis(client: Any, settings: RedisSettings) -> Iterator[Finding]:
    client.exists(key := f"{settings.prefix}:doctor")
    yield Finding("reachable", "Redis", "ok", "it answers")
    yield _writing(client, key, settings.prefix)
    try:
        servers = (
            {
                f"Redis {node.name}": client.get_redis_connection(node).info()
                for node in client.get_primaries()
            }
            if settings.cluster
            else {"Redis": client.info()}
        )
    except ResponseError:
        servers = {"Redis": {}}
    for subject, info in servers.items():
        yield from _keeping(subject, info)


def _writing(client: Any, key: str, prefix: str) -> Finding:
    try:
        client.time()
        client.pipeline(transaction=True).exists(key).execute()
        client.eval(_TRIAL, 1, key)
    except REDIS_ERRORS as error:
        if not isinstance(error, ResponseError):
            raise
        text = f"{type(error).__name__} {error}".lower()
        cures = {
            "readonly": "point redis.url at the primary, or at its sentinels",
            "memory": "raise maxmemory",
            "misconf": "let it write to its disk again",
            "replicas": "bring its replicas back",
        }
        rights = f"allow ~{prefix}:* +@read +@write +@scripting +@transaction +@connection +time +info"
        cure = next((cure for word, cure in cures.items() if word in text), rights)
        return Finding("writes", "Redis", "error", f"it refuses a worker's writes ({str(error)[:200]})", cure)
    return Finding("writes", "Redis", "ok", "it takes writes, scripts and transactions")


def _keeping(subject: str, info: Mapping[str, Any]) -> Iterator[Finding]:
    def finding(check: str, level: Level, message: str, cure: str = "") -> Finding:
        return Finding(check, subject, level, message, cure)

    policy, limit = info.get("maxmemory_policy"), info.get("maxmemory", 0)
    if policy is None:
        yield finding(
            "eviction", "warning", "it does not tell its eviction policy", "allow INFO, or see to noeviction"
        )
    elif policy.startswith("allkeys"):
        yield finding(
            "eviction",
            "error",
            f"maxmemory-policy is {policy}: it deletes state when full",
            "set maxmemory-policy noeviction",
        )
    else:  # the volatile policies take only keys that expire, and state does not
        yield finding("eviction", "ok", f"maxmemory-policy is {policy}")
    if limit and info.get("used_memory", 0) > _NEARLY_FULL * limit:
        yield finding(
            "memory",
            "warning",
            f"{info['used_memory'] / limit:.0%} of maxmemory is in use",
            "raise maxmemory",
        )
    if info.get("aof_enabled") and info.get("aof_last_write_status", "ok") != "ok":
        yield finding("persistence", "error", "it cannot write its append-only file", "look at its disk")
    elif info.get("aof_enabled"):
        yield finding("persistence", "ok", "appendonly is on")
    else:
        message = "appendonly is off: after a restart, state is rebuilt only as far as the tick topic reaches"
        yield finding("persistence", "warning", message, "set appendonly yes")
