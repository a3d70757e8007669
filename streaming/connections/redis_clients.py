"""Clients for one Redis address, for Sentinel and for Redis Cluster, which all follow a failover."""

import re
import time
from typing import Any

import hiredis
import redis
from redis.backoff import NoBackoff
from redis.connection import parse_url
from redis.exceptions import RedisClusterException, RedisError, ResponseError
from redis.retry import Retry

from bubblewatch.schemas.errors import SettingsError
from bubblewatch.schemas.sections import read_secret
from bubblewatch.schemas.sections.redis import RedisSettings
from bubblewatch.streaming.connections.complaints import UnreachableError, existing_file, redacted

REDIS_ERRORS = (RedisError, RedisClusterException)
# A demoted server goes on answering reads, so a reader finds the new primary only by connecting again.
CONNECTION_SECONDS = 5.0
_SENTINEL_URL = re.compile(r"(?s)(rediss?)\+sentinel://(.*@)?([^/@]+)/([^/?@]+)(/\d+)?")
_HOST = re.compile(r"(?:\[([0-9A-Fa-f:]+)\]|([\w.-]+))(?::(\d{1,5}))?")
_SENTINEL_PORT = 26379
_WORTH_A_COPY = 256 * 1024  # bytes, up to which one write is quicker than several


def _packed_script_call(arguments: tuple[Any, ...]) -> list[bytes | memoryview]:
    """For thousands of keys followed by long views of bytes. The client would spell each key in Python."""
    first = list(map(type, arguments)).index(memoryview)
    short = hiredis.pack_command(arguments[:first]).partition(b"\n")[2]
    pieces: list[bytes | memoryview] = [b"*%d\r\n%b" % (len(arguments), short)]
    for view in arguments[first:]:
        pieces += b"$%d\r\n" % view.nbytes, view, b"\r\n"
    return pieces if sum(map(len, pieces)) > _WORTH_A_COPY else [b"".join(pieces)]


def _following(kind: Any) -> Any:
    """A connection of this kind that is made afresh when it is old, or when its server has been demoted."""

    class Following(kind):  # type: ignore[misc]
        _connected_at = 0.0

        def _connect(self) -> Any:
            self._connected_at = time.monotonic()
            return super()._connect()

        def send_command(self, *arguments: Any, **options: Any) -> None:
            if arguments[0] == "EVALSHA" and type(arguments[-1]) is memoryview:
                self.send_packed_command(_packed_script_call(arguments), options.get("check_health", True))
            else:
                super().send_command(*arguments, **options)

        def read_response(self, *arguments: Any, **options: Any) -> Any:
            if time.monotonic() - self._connected_at > CONNECTION_SECONDS:
                self.mark_for_reconnect()
            try:
                return super().read_response(*arguments, **options)
            except ResponseError as error:
                if isinstance(error, redis.ReadOnlyError) or re.search(
                    "READONLY|link with master", str(error), re.I
                ):
                    self.mark_for_reconnect()
                raise

    return Following


def redis_client(settings: RedisSettings) -> Any:
    """Returns bytes, and never retries by itself: a write that timed out may have been applied."""
    url = settings.url if "://" in settings.url else f"redis://{settings.url}"
    transport = _transport(settings, secure=url.startswith("rediss"))
    login = {
        "username": settings.username,
        "password": read_secret(settings.password, settings.password_file, "redis.password"),
    }
    try:
        if "+sentinel://" in url:
            client = _through_sentinel(settings, url, transport, login)
        elif settings.cluster:
            return redis.RedisCluster.from_url(url, **transport | login)
        else:
            client = redis.Redis.from_url(url, **transport | login)
    except ValueError:
        raise SettingsError(
            "redis.url must be like redis://HOST:PORT or redis+sentinel://HOST:PORT,HOST:PORT/NAME, "
            f"not {redacted(url)!r}"
        ) from None
    except REDIS_ERRORS as error:  # only a cluster client connects at once
        raise redis_unreachable(settings, error) from None
    client.connection_pool.connection_class = _following(client.connection_pool.connection_class)
    return client


def _transport(settings: RedisSettings, *, secure: bool) -> dict[str, Any]:
    files = {
        "ssl_ca_certs": settings.ca_file,
        "ssl_certfile": settings.cert_file,
        "ssl_keyfile": settings.key_file,
    }
    if any(files.values()) and not secure:
        raise SettingsError("Redis certificates are set, but redis.url does not begin with rediss://")
    return {
        "socket_timeout": settings.timeout_seconds,
        "socket_connect_timeout": settings.timeout_seconds,
        "retry": Retry(NoBackoff(), 0),
        "protocol": 2,
    } | {name: existing_file(path, "the Redis certificate file") for name, path in files.items() if path}


def _through_sentinel(
    settings: RedisSettings, url: str, transport: dict[str, Any], login: dict[str, Any]
) -> Any:
    """A login in the URL is that of the primary. The sentinels have their own."""
    if settings.cluster:
        raise SettingsError("redis.cluster is set, but redis.url names sentinels: a cluster has none")
    parts = _SENTINEL_URL.fullmatch(url)
    hosts = [_HOST.fullmatch(host) for host in parts[3].split(",")] if parts else []
    if parts is None or not all(hosts):
        raise ValueError
    transport = transport | ({"ssl": True} if parts[1] == "rediss" else {})
    secret = read_secret(
        settings.sentinel_password, settings.sentinel_password_file, "redis.sentinel_password"
    )
    connect: Any = redis.Sentinel
    sentinels = connect(
        [(host[1] or host[2], int(host[3] or _SENTINEL_PORT)) for host in hosts if host],
        sentinel_kwargs=transport | {"username": settings.sentinel_username, "password": secret},
    )
    in_url = parse_url(f"redis://{parts[2] or ''}{parts[5] or ''}")  # type: ignore[no-untyped-call]
    return sentinels.master_for(parts[4], **transport | login | in_url)


def redis_unreachable(settings: RedisSettings, error: Exception) -> UnreachableError:
    return UnreachableError(f"Redis at {redacted(settings.url)}: {str(error)[:300]}")
