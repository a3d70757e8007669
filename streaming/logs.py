"""Log lines on standard error, as text or JSON. Either way an event is one line, whatever a symbol holds."""

import json
import logging
from datetime import UTC, datetime

from bubblewatch.schemas.settings import LogSettings

_EXTRAS = ("alert_id", "kind", "symbol")


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        time = (
            datetime.fromtimestamp(record.created, UTC)
            .isoformat(timespec="milliseconds")
            .replace("+00:00", "Z")
        )
        message = record.getMessage() + (
            f"\n{self.formatException(record.exc_info)}" if record.exc_info else ""
        )
        if self._as_json:
            extras = {name: getattr(record, name) for name in _EXTRAS if hasattr(record, name)}
            return json.dumps(
                {"time": time, "level": record.levelname.lower(), "logger": record.name, "message": message}
                | extras
            )
        if not message.isprintable():
            message = "".join(c if c.isprintable() else repr(c)[1:-1] for c in message)
        return f"{time} {record.levelname:7} {message}"


def configure_logs(settings: LogSettings) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(settings.format == "json"))
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("bubblewatch").setLevel(settings.level.upper())
    # The Kafka client logs every failed reconnection, and at debug level its credentials. The worker reports
    # outages itself, so the client is heard only when debugging, and never below warnings.
    logging.getLogger("kafka").setLevel(logging.WARNING if settings.level == "debug" else logging.CRITICAL)
    logging.captureWarnings(True)
