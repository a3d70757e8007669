"""What the service stores of its groups."""

from dataclasses import dataclass

from msgspec import Struct

from bubblewatch.schemas.sections.groups import GroupSettings

VERSION = 1


@dataclass(frozen=True)
class GroupKeys:
    """They share a hash tag, so one script can write them all on Redis Cluster."""

    prefix: str

    @property
    def definitions(self) -> str:
        """String: the `StoredDefinitions` that all keepers go by, as JSON."""
        return f"{self.prefix}:{{groups}}:definitions"

    @property
    def ledger(self) -> str:
        """Hash: `sequence` counts the writes, and `ledger` holds the `GroupLedger` as MessagePack."""
        return f"{self.prefix}:{{groups}}:ledger"

    @property
    def alerts(self) -> str:
        """Stream: the latest `GroupAlert`s, each once, as JSON in the field `alert`."""
        return f"{self.prefix}:{{groups}}:alerts"

    @property
    def forwarded(self) -> str:
        """String: the id of the last entry of `alerts` that Kafka has."""
        return f"{self.prefix}:{{groups}}:forwarded"

    @property
    def day_moves(self) -> str:
        """Stream: by an alert's id, its groups' moves of the day at that moment, as JSON in the field `moves`."""
        return f"{self.prefix}:{{groups}}:day_moves"

    def points(self, lineage: str) -> str:
        """List: a group's `POINT` rows, with an entry for each commit that added some."""
        return f"{self.prefix}:{{groups}}:points:{lineage}"


class StoredDefinitions(Struct, frozen=True):
    """`derived` are the symbols that the group `all` leaves out."""

    groups: GroupSettings = GroupSettings()
    derived: tuple[str, ...] = ()
    version: int = VERSION


class StoredGroup(Struct, frozen=True):
    """`lineage` names one unbroken run of it. `members` and `state` are the engine's rows."""

    name: str
    bar: str
    lineage: str
    symbols: list[str]
    members: bytes
    state: bytes
    history_until: int  # the newest close when it was formed


class GroupLedger(Struct, frozen=True):
    groups: list[StoredGroup] = []
    version: int = VERSION
