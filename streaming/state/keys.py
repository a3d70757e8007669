"""The names of everything in Redis. docs/reference/internals.md describes what each holds.

A partition's keys share a hash tag, so one script can write them all on Redis Cluster. A symbol always
comes last in a key or field, so no character in it means anything.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Keys:
    prefix: str

    @property
    def settings(self) -> str:
        """Hash: `current` to a fingerprint, and every fingerprint ever used to its `StoredSettings`."""
        return f"{self.prefix}:settings"

    @property
    def locations(self) -> str:
        """Hash: symbol to the partition that holds its state."""
        return f"{self.prefix}:homes"

    @property
    def misrouted(self) -> str:
        """Hash: symbol to the partition, other than its own, on which it was last found arriving."""
        return f"{self.prefix}:strays"

    @property
    def partitions(self) -> str:
        """Set: the partitions that have state."""
        return f"{self.prefix}:partitions"

    def partition(self, number: int) -> "PartitionKeys":
        return PartitionKeys(f"{self.prefix}:{{p{number}}}")


@dataclass(frozen=True)
class PartitionKeys:
    stem: str

    @property
    def meta(self) -> str:
        """Hash: `format`, `owner`, `sequence`, `settings` (a fingerprint), `progress`, `halted` and others."""
        return f"{self.stem}:meta"

    @property
    def screens(self) -> str:
        """Hash: symbol to its screening state and open bars."""
        return f"{self.stem}:gates"

    @property
    def tracks(self) -> str:
        """Hash: `track_field` to the state of the detectors, the episode and the risk figures."""
        return f"{self.stem}:tracks"

    @property
    def outbox(self) -> str:
        """Hash: sequence number to the records of that checkpoint that Kafka has not yet acknowledged."""
        return f"{self.stem}:outbox"

    @property
    def alerts(self) -> str:
        """Stream: the latest alerts, each once, as JSON in the field `alert`."""
        return f"{self.stem}:alerts"

    @property
    def raised(self) -> str:
        """Stream: for each checkpoint of the last month that had alerts, which they were and their `entries`."""
        return f"{self.stem}:raised"

    @property
    def changes(self) -> str:
        """Stream: `number` counts its entries, and `tracks` lists as JSON the fields written or deleted."""
        return f"{self.stem}:changes"

    def window(self, field: str) -> str:
        """String: a track's latest bars, as a ring."""
        return f"{self.stem}:window:{field}"


def track_field(bar: str, symbol: str) -> str:
    return f"{bar}:{symbol}"


def split_field(field: str) -> tuple[str, str]:
    """The bar width and the symbol."""
    bar, _, symbol = field.partition(":")
    return bar, symbol
