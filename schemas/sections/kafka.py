"""`[kafka]`: the brokers, the topics and how to log in."""

from typing import Annotated, Literal

from msgspec import Meta

from bubblewatch.schemas.sections import Name, Seconds, Section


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
    sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] = "SCRAM-SHA-512"
    username: str | None = None
    password: str | None = None
    password_file: str | None = None
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
