"""`[keeper]`: where `bubblewatch keeper` serves its probes and metrics."""

from bubblewatch.schemas.sections import Port, Section


class KeeperSettings(Section, frozen=True):
    host: str = "127.0.0.1"
    port: Port = 9109
