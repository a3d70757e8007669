"""Kafka's record batches, read and written in bulk: no Python object is made for a record on the way in."""

from bubblewatch.streaming.wire.client_internals import BatchReader, Receipt, abandon, send_many
from bubblewatch.streaming.wire.records import Record, Records

__all__ = ["BatchReader", "Receipt", "Record", "Records", "abandon", "send_many"]
