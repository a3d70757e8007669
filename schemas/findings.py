"""What `bubblewatch doctor` and a running worker find wrong with a deployment's servers."""

from typing import Literal

from msgspec import Struct

Level = Literal["ok", "warning", "error"]


class Finding(Struct, frozen=True):
    """An `error` loses ticks or alerts, or stops them. `subject` is a topic, a group or a server."""

    check: str
    subject: str
    level: Level
    message: str
    cure: str = ""

    def __str__(self) -> str:
        return f"{self.subject}: {self.message}" + (f". Cure: {self.cure}" if self.cure else "")
