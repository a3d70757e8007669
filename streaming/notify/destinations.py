"""Where messages go, which alerts go there, and the sending itself. A URL is a secret, and is never shown."""

import hashlib
import logging
import re
from dataclasses import dataclass
from typing import Any
from urllib.parse import unquote

from bubblewatch.engine.kinds import KINDS
from bubblewatch.engine.records import Severity
from bubblewatch.schemas.alerts import Alert
from bubblewatch.schemas.errors import SettingsError
from bubblewatch.schemas.sections import read_secret
from bubblewatch.schemas.sections.notify import NotifySettings, Route
from bubblewatch.streaming.notify.alert_streams import AnyAlert
from bubblewatch.streaming.notify.decisions import Decisions
from bubblewatch.streaming.notify.messages import Message, rank

_NOTICE_TYPES: dict[Severity, str] = {"info": "info", "warning": "warning", "critical": "failure"}
PATIENCE_SECONDS = 30
_SHORTEST_SECRET = 4


class DeliveryError(Exception):
    pass


@dataclass(frozen=True, repr=False)
class Destination:
    """`id` stays the same for as long as the URL does."""

    id: str
    name: str
    routes: tuple[Route, ...]
    _url: str
    _service: Any

    @property
    def takes_all_symbols(self) -> bool:
        return any(not (route.desks or route.watchlist) for route in self.routes)

    def wants(self, alert: AnyAlert, decisions: Decisions) -> bool:
        is_watched = isinstance(alert, Alert) and alert.symbol in decisions.watchlist
        return not _is_silenced(alert, decisions) and any(
            (not route.desks or alert.desk in route.desks)
            and (not route.kinds or alert.kind in route.kinds)
            and rank(alert.severity) >= rank(route.severity)
            and (is_watched or not route.watchlist)
            for route in self.routes
        )

    def send(self, message: Message) -> None:
        kind = _NOTICE_TYPES.get(message.severity, "warning")
        try:
            options = {"body_format": "text", "timeout": PATIENCE_SECONDS, "log_level": logging.WARNING}
            if result := self._service.notify(message.body, message.title, notify_type=kind, **options):
                return
            reason = next((entry.message for entry in result.logs()), "the service did not take the message")
        except Exception as error:
            reason = repr(error)
        secrets = re.split(r"[/:@?&=#,\s]", f"{self._url} {unquote(self._url)}")[1:]
        for secret in sorted(secrets, key=len, reverse=True):
            reason = reason.replace(secret, "***") if len(secret) >= _SHORTEST_SECRET else reason
        raise DeliveryError(reason[:300])


def _is_silenced(alert: AnyAlert, decisions: Decisions) -> bool:
    """Whoever has acknowledged an episode still needs to know when it is over."""
    return isinstance(alert, Alert) and (
        alert.symbol in decisions.muted or (alert.episode in decisions.acknowledged and alert.outcome is None)
    )


def destinations(settings: NotifySettings, urls: list[str] | None = None) -> list[Destination]:
    """Those of the settings, and `urls`, which get everything. Routes to one URL add up. Nothing is sent."""
    by_url: dict[str, list[Route]] = {}
    for route in (*(Route(url) for url in (*(urls or ()), *settings.to.split())), *settings.routes):
        if not (url := (read_secret(route.to, route.to_file, "notify.routes.to") or "").strip()):
            raise SettingsError(
                "a notification needs a URL: give each of notify.routes a `to` or a `to_file`"
            )
        if unknown := set(route.kinds).difference(KINDS):
            raise SettingsError(
                f"notify.routes: unknown kind {min(unknown)!r}; choose from {', '.join(KINDS)}"
            )
        by_url.setdefault(url, []).append(route)
    found = [_destination(url, routes) for url, routes in by_url.items()]
    if len({destination.name for destination in found}) < len(found):
        raise SettingsError("notify.routes: two different URLs have the same name")
    return found


def _destination(url: str, routes: list[Route]) -> Destination:
    import apprise  # only where there is someone to tell: it loads a hundred plugins

    logging.getLogger("apprise").propagate = False  # it quotes URLs
    asset = apprise.AppriseAsset(app_id="bubblewatch", app_desc="bubblewatch", async_mode=False)
    service, scheme = apprise.Apprise(asset=asset), re.match(r"(\w{1,30})://", url)
    if scheme is None or not service.add([url]):
        shown = f"that begins with {scheme[0]}" if scheme else "that has no scheme"
        raise SettingsError(
            f"the notification URL {shown} is not one that Apprise knows, or lacks a part. "
            "A plain webhook is json://HOST/PATH, or jsons://HOST/PATH with TLS"
        )
    # Slow to compute, since the URL may hold a password that could be guessed from a quick digest.
    identity = hashlib.pbkdf2_hmac("sha256", url.encode(errors="replace"), b"bubblewatch", 50_000).hex()[:12]
    name = next((route.name for route in routes if route.name), f"{scheme[1]}-{identity[:6]}")
    return Destination(identity, name, tuple(routes), url, service)
