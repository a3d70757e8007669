"""Clients for Kafka, with TLS and credentials. No secret leaves this module in a message."""

import re
import selectors
from typing import Any, TypeVar

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer
from kafka.errors import KafkaError

from bubblewatch.schemas.errors import SettingsError
from bubblewatch.schemas.sections.kafka import KafkaSettings
from bubblewatch.streaming.connections.complaints import UnreachableError, existing_file, redacted
from bubblewatch.streaming.connections.kafka_logins import login_options

Client = TypeVar("Client")
_FOREVER_MS = 2**31 - 1


class _Selector(getattr(selectors, "PollSelector", selectors.DefaultSelector)):  # type: ignore[misc]
    """The client registers a socket anew for every read and write. With epoll that takes several calls of the
    system, and after each the client's thread waits its turn for the interpreter. This takes none."""

    def get_key(self, fileobj: Any) -> selectors.SelectorKey:
        number = fileobj if isinstance(fileobj, int) else fileobj.fileno()
        # The usual error would describe the socket, for which it asks the system about both its ends.
        return super().get_key(fileobj if number < 0 else number)  # type: ignore[no-any-return]


def _kafka(kind: type[Client], settings: KafkaSettings, **options: Any) -> Client:
    servers = [server.strip() for server in settings.servers.split(",")]
    if not all(re.fullmatch(r"[\w.-]+(:\d{1,5})?|\[[0-9A-Fa-f:]+\]:\d{1,5}", server) for server in servers):
        raise SettingsError(
            f"kafka.servers must be HOST:PORT, or several with commas, not {redacted(settings.servers)!r}"
        )
    config = {
        "bootstrap_servers": servers,
        "client_id": "bubblewatch",
        "bootstrap_timeout_ms": int(settings.connect_timeout_seconds * 1000),
        "reconnect_backoff_max_ms": 1000,
        "selector": _Selector,
        "security_protocol": settings.security_protocol,
        "ssl_cafile": existing_file(settings.ca_file, "kafka.ca_file"),
        "ssl_certfile": existing_file(settings.cert_file, "kafka.cert_file"),
        "ssl_keyfile": existing_file(settings.key_file, "kafka.key_file"),
    }
    config |= login_options(settings)
    try:
        return kind(**config | options)
    except KafkaError:
        # The client reports a wrong password and an untrusted certificate as a plain time-out.
        causes = (
            ""
            if settings.security_protocol == "PLAINTEXT"
            else ", or refused the credentials or certificates"
        )
        raise UnreachableError(f"Kafka at {settings.servers} did not answer{causes}") from None


def kafka_admin(settings: KafkaSettings, **options: Any) -> Any:
    return _kafka(KafkaAdminClient, settings, **options)


def kafka_consumer(settings: KafkaSettings, **options: Any) -> Any:
    """Yields bytes, commits nothing by itself, and raises rather than skip offsets that have expired."""
    defaults = {
        "enable_auto_commit": False,
        "auto_offset_reset": "none",
        "allow_auto_create_topics": False,
        "isolation_level": "read_committed",
        "max_poll_records": 5000,
        "fetch_max_wait_ms": 100,
        "metrics_enabled": False,
    }
    return _kafka(KafkaConsumer, settings, **defaults | options)


def kafka_producer(settings: KafkaSettings, *, batch_bytes: int = 256 * 1024, **options: Any) -> Any:
    """Idempotent, and by default it retries for as long as it takes, which keeps records in order."""
    defaults = {
        "allow_auto_create_topics": False,
        "compression_type": None if settings.compression == "none" else settings.compression,
        "batch_size": min(batch_bytes, settings.max_request_bytes // 2),
        "max_request_size": settings.max_request_bytes,
        "delivery_timeout_ms": _FOREVER_MS,
        "max_block_ms": int(settings.connect_timeout_seconds * 1000),
        "metadata_max_age_ms": 10_000,
        "metrics_enabled": False,
    }
    return _kafka(KafkaProducer, settings, **defaults | options)
