"""`[notify]`: who is told of which alerts."""

from typing import Annotated, Literal

from msgspec import Meta

from bubblewatch.schemas.sections import Seconds, Section


class Route(Section, frozen=True):
    """The alerts that go to one Apprise URL. An empty list takes all."""

    to: str | None = None
    to_file: str | None = None
    name: str | None = None
    desks: tuple[str, ...] = ()
    kinds: tuple[str, ...] = ()
    severity: Literal["info", "warning", "critical"] = "info"
    watchlist: bool = False
    every_alert: bool = False
    quiet_hours: str | None = None
    timezone: str | None = None
    critical_breaks_quiet: bool = True


class NotifySettings(Section, frozen=True):
    """docs/notifications.md explains each. `to` holds URLs that get every alert, with spaces between."""

    to: str = ""
    routes: tuple[Route, ...] = ()
    desk_url: Annotated[str, Meta(pattern=r"^https?://")] | None = None
    digest_from: Annotated[int, Meta(ge=2)] = 5
    gather_seconds: Seconds = 0.5
    messages_a_minute: Annotated[int, Meta(ge=1)] = 10
