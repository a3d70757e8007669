"""Where messages go, and which alerts go there."""

import hashlib
import re
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from bubblewatch.engine.errors import InputError
from bubblewatch.engine.kinds import KINDS
from bubblewatch.engine.numerics.periods import find_zone
from bubblewatch.schemas.alerts import Alert
from bubblewatch.schemas.errors import SettingsError
from bubblewatch.schemas.sections import read_secret
from bubblewatch.schemas.sections.notify import NotifySettings, Route
from bubblewatch.streaming.notify.alert_streams import News, is_ending
from bubblewatch.streaming.notify.decisions import Decisions
from bubblewatch.streaming.notify.messages import rank
from bubblewatch.streaming.notify.quiet_hours import is_quiet
from bubblewatch.streaming.notify.services import MessageService
from bubblewatch.streaming.state.notices import Notice

_TIME = re.compile(r"([01][0-9]|2[0-3]):[0-5][0-9]|24:00")


class Refusal(NamedTuple):
    """Why something is not sent, or not yet: an outcome of the delivery log, and its detail."""

    outcome: str
    detail: str = ""


@dataclass(frozen=True, repr=False)
class Destination:
    """`id` stays the same for as long as the URL does."""

    id: str
    name: str
    routes: tuple[Route, ...]
    service: MessageService

    def refusal(self, news: News, decisions: Decisions, now: datetime) -> Refusal | None:
        """None if it is to be sent now."""
        if _symbol(news) in decisions.muted:
            return Refusal("muted")
        # Whoever has acknowledged an episode still needs to know when it is over.
        if isinstance(news, Alert) and news.episode in decisions.acknowledged and not is_ending(news):
            return Refusal("acknowledged")
        if self.service.pages and is_ending(news):
            return None  # it wakes no one, and resolves what it finds open
        if self.service.pages and news.severity == "info":
            return Refusal("not_routed", "a paging service gets nothing that is mere information")
        objections = [_objection(route, news, decisions) for route in self.routes]
        if all(objections):
            return Refusal("not_routed", "; ".join(dict.fromkeys(filter(None, objections))))
        routes = [route for route, objection in zip(self.routes, objections, strict=True) if not objection]
        is_critical = news.severity == "critical"
        if all(is_quiet(it, now) and not (is_critical and it.critical_breaks_quiet) for it in routes):
            return Refusal("quiet_hours")
        return None

    def wants_repeats_of(self, alert: Alert, decisions: Decisions) -> bool:
        return any(route.every_alert and not _objection(route, alert, decisions) for route in self.routes)

    def follows(self, kind: str) -> bool:
        return any(not route.kinds or kind in route.kinds for route in self.routes)


def _symbol(news: News) -> str | None:
    return news.symbol if isinstance(news, Alert | Notice) else None


def _objection(route: Route, news: News, decisions: Decisions) -> str | None:
    """A notice passes kinds and severities: whoever waits only for the worst must know when nothing can come."""
    if isinstance(news, Notice) and news.about_delivery:
        return None
    if route.desks and news.desk not in route.desks:
        return "the route is for other desks"
    if route.watchlist and _symbol(news) not in decisions.watchlist:
        return "the route is for the watchlist"
    if isinstance(news, Notice):
        return None
    if route.kinds and news.kind not in route.kinds:
        return "the route is for other kinds"
    return "below the route's severity" if rank(news.severity) < rank(route.severity) else None


def destinations(settings: NotifySettings, urls: list[str] | None = None) -> list[Destination]:
    """Those of the settings, and `urls`, which get everything. Routes to one URL add up. Nothing is sent."""
    by_url: dict[str, list[Route]] = {}
    for route in (*(Route(url) for url in (*(urls or ()), *settings.to.split())), *settings.routes):
        if not (url := (read_secret(route.to, route.to_file, "notify.routes.to") or "").strip()):
            raise SettingsError(
                "a notification needs a URL: give each of notify.routes a `to` or a `to_file`"
            )
        _check(route)
        by_url.setdefault(url, []).append(route)
    found = [_destination(url, routes) for url, routes in by_url.items()]
    if len({destination.name for destination in found}) < len(found):
        raise SettingsError("notify.routes: two different URLs have the same name")
    return found


def _check(route: Route) -> None:
    if unknown := set(route.kinds).difference(KINDS):
        raise SettingsError(f"notify.routes: unknown kind {min(unknown)!r}; choose from {', '.join(KINDS)}")
    if route.quiet_hours is not None:
        start, _, end = route.quiet_hours.partition("-")
        if not (_TIME.fullmatch(start) and _TIME.fullmatch(end)) or start == end:
            raise SettingsError(
                f'notify.routes: quiet_hours must be like "22:00-07:00", not {route.quiet_hours!r}'
            )
    try:
        find_zone(route.timezone or "UTC")
    except InputError as error:
        raise SettingsError(f"notify.routes: {error}") from None


def _destination(url: str, routes: list[Route]) -> Destination:
    service = MessageService(url)
    # Slow to compute, since the URL may hold a password that could be guessed from a quick digest.
    identity = hashlib.pbkdf2_hmac("sha256", url.encode(errors="replace"), b"bubblewatch", 50_000).hex()[:12]
    name = next((route.name for route in routes if route.name), f"{service.scheme}-{identity[:6]}")
    return Destination(identity, name, tuple(routes), service)
