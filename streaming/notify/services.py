"""Handing a message to Apprise, in the form that its service needs. A URL is a secret, and is never shown."""

import logging
import re
from typing import Any
from urllib.parse import unquote

from bubblewatch.schemas.errors import SettingsError
from bubblewatch.streaming.notify.failures import DeliveryError, observing
from bubblewatch.streaming.notify.messages import Message

ANSWER_SECONDS = 25.0  # Apprise's own 4 are too few for a webhook that does its work before it answers
_SPARE_SECONDS = 2.0
_SHORTEST_SECRET = 4
_NOTICE_TYPES = {"info": "info", "critical": "failure"}
_OPSGENIE = ("Opsgenie", "Jira")  # Atlassian's successor has the same API


class MessageService:
    """One Apprise URL. A service that `pages` wakes people, and keeps an incident open until it is resolved."""

    def __init__(self, url: str) -> None:
        import apprise  # only where there is someone to tell: it loads a hundred plugins

        logging.getLogger("apprise").propagate = False  # it quotes URLs
        asset = apprise.AppriseAsset(
            app_id="bubblewatch", app_desc="bubblewatch", async_mode=False, service_timeout=0
        )
        self._apprise, scheme = apprise.Apprise(asset=asset), re.match(r"(\w{1,30})://", url)
        if scheme is None or not self._apprise.add([url]):
            shown = f"that begins with {scheme[0]}" if scheme else "that has no scheme"
            raise SettingsError(
                f"the notification URL {shown} is not one that Apprise knows, or lacks a part. "
                "A plain webhook is json://HOST/PATH, or jsons://HOST/PATH with TLS"
            )
        self.scheme, self._url = scheme[1], url
        self._plugin = plugin = self._apprise[0]
        self._name = type(plugin).__name__.removeprefix("Notify")
        self.pages = self._name in ("PagerDuty", *_OPSGENIE)
        self._set_unless_given("rto", "socket_read_timeout", ANSWER_SECONDS)
        self.patience_seconds = float(
            plugin.socket_connect_timeout + plugin.socket_read_timeout + _SPARE_SECONDS
        )

    def send(self, message: Message) -> None:
        """Raises `DeliveryError`."""
        if message.resolves:
            for incident in message.resolves:
                self._page(message, incident, "success")
        elif self.pages:  # both take `info` for something other than news
            self._page(message, message.incident, "failure" if message.severity == "critical" else "warning")
        elif self._plugin.resolve_format("text") == "markdown":
            # Apprise would escape the link, and Teams shows the backslashes. A line break there takes two.
            link = [f"[Open the desk]({message.link})"] if message.link else []
            self._notify(message, "\n\n".join([*message.body.splitlines(), *link]), body_format="markdown")
        else:
            self._notify(message, message.text)

    def _page(self, message: Message, incident: str | None, notify_type: str) -> None:
        if self._name in _OPSGENIE:
            self._set_unless_given("alias", "alias", incident)
            self._set_unless_given("priority", "priority", 1 if message.severity == "critical" else 3)
            self._notify(message, message.text, notify_type=notify_type)
        else:  # the summary is what a pager reads out, so the rest goes into the details
            self._set_unless_given("action", "action", "map" if incident else "trigger")
            self._set_unless_given("dedup", "dedup", incident)
            self._set_unless_given("click", "click", message.link or None)
            self._plugin.details["message"] = message.body
            self._notify(message, message.title, title="", notify_type=notify_type)

    def _set_unless_given(self, option: str, attribute: str, value: object) -> None:
        if not re.search(rf"[?&]{option}=", self._url, re.IGNORECASE):
            setattr(self._plugin, attribute, value)

    def _notify(self, message: Message, body: str, **changes: Any) -> None:
        options = {
            "title": message.title,
            "notify_type": _NOTICE_TYPES.get(message.severity, "warning"),
            "body_format": "text",
            "timeout": self.patience_seconds,
            "log_level": logging.WARNING,
        }
        with observing() as attempt:
            try:
                if result := self._apprise.notify(body, **options | changes):
                    return
                if result.timeout_count:
                    raise DeliveryError("it did not finish in time", "Check that it is up", unanswered=True)
                reason = next(
                    (entry.message for entry in result.logs()), "the service did not take the message"
                )
            except DeliveryError:
                raise
            except Exception as error:
                reason = repr(error)
        raise attempt.failure(self._without_secrets(reason)[:300].rstrip("."))

    def _without_secrets(self, text: str) -> str:
        secrets = re.split(r"[/:@?&=#,\s]", f"{self._url} {unquote(self._url)}")[1:]
        for secret in sorted(secrets, key=len, reverse=True):
            text = text.replace(secret, "***") if len(secret) >= _SHORTEST_SECRET else text
        return text
