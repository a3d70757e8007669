"""What the process around the desk knows and Redis does not."""

from datetime import datetime

from msgspec import Struct


class NightlySchedule(Struct):
    """Of `watch`, which starts the runs itself. `failure` says why the last try failed, and `log` is its file.

    `next_at` is null until a bar has closed.
    """

    running_since: datetime | None
    next_at: datetime | None
    failure: str | None
    log: str
