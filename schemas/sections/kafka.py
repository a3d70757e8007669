"""`[kafka]`: the brokers, the topics and how to log in."""

from typing import Annotated, Literal

from msgspec import Meta

from bubblewatch.schemas.sections import Name, Seconds, Section

WebAddress = Annotated[str, Meta(pattern=r"^https?://[^@\s]+$")]


class KafkaSettings(Section, frozen=True):
    servers: str = "127.0.0.1:9092"
    group: Name = "bubblewatch"
    ticks_topic: Name = "ticks"
    alerts_topic: Name = "alerts"
    bars_topic: Name = "bars"
    dead_letters_topic: Name = "dead-letters"
    partitions: Annotated[int, Meta(ge=1, le=1024)] = 4
    replication_factor: Annotated[int, Meta(ge=1)] | None = None
    session_timeout_seconds: Seconds = 10.0
    connect_timeout_seconds: Seconds = 10.0
    security_protocol: Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"] = "PLAINTEXT"
    sasl_mechanism: Literal[
        "PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER", "AWS_MSK_IAM", "GSSAPI"
    ] = "SCRAM-SHA-512"
    username: str | None = None
    password: str | None = None
    password_file: str | None = None
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    token_url: WebAddress | None = None
    token_scope: str | None = None
    token_file: str | None = None
    token_extensions: tuple[Annotated[str, Meta(pattern=r"^[A-Za-z]+=[ -~]+$")], ...] = ()
    kerberos_service: Name = "kafka"
    compression: Literal["none", "gzip", "snappy", "lz4", "zstd"] = "lz4"
    max_request_bytes: Annotated[int, Meta(ge=64 * 1024, le=100 * 1024 * 1024)] = 4 * 1024 * 1024
    registry_url: WebAddress | None = None
    registry_username: str | None = None
    registry_password: str | None = None
    registry_password_file: str | None = None
    registry_ca_file: str | None = None
    book_alerts_topic: Name = "book-alerts"
    group_alerts_topic: Name = "group-alerts"
