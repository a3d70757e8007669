"""Clients for Kafka and Redis, with TLS and credentials."""

from bubblewatch.streaming.connections.complaints import UnreachableError, redacted
from bubblewatch.streaming.connections.kafka_clients import kafka_admin, kafka_consumer, kafka_producer
from bubblewatch.streaming.connections.redis_clients import REDIS_ERRORS, redis_client, redis_unreachable

__all__ = [
    "REDIS_ERRORS",
    "UnreachableError",
    "kafka_admin",
    "kafka_consumer",
    "kafka_producer",
    "redacted",
    "redis_client",
    "redis_unreachable",
]
