"""Why a message did not get through, and what to check.

Apprise reports only that a service refused. The status, `Retry-After` and the kind of time-out are seen one
level down, in the adapter through which `requests` sends, and only for requests made inside `observing`.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from functools import cache, wraps
from typing import Any

_LONGEST_WAIT_SECONDS = 3600.0
_REFUSED_CONTENT = (400, 413, 422)
_UNREACHED = "Check the host and port in the URL, and that this machine can reach them"
_ADVICE = {
    **dict.fromkeys(_REFUSED_CONTENT, "Check the URL's channel, recipient and options"),
    **dict.fromkeys((401, 403), "Check the URL's token or password, which may have been revoked"),
    **dict.fromkeys((404, 405, 410), "Check the URL's path, and that the webhook or channel still exists"),
    429: "The service limits its rate: lower `messages_a_minute` if this lasts",
}


class DeliveryError(Exception):
    """`unanswered`: it was sent, so it may have arrived. `content_refused`: a shorter one may be taken."""

    def __init__(
        self,
        reason: str,
        advice: str,
        *,
        retry_after: float = 0.0,
        unanswered: bool = False,
        content_refused: bool = False,
    ) -> None:
        super().__init__(reason)
        self.advice, self.retry_after = advice, retry_after
        self.unanswered, self.content_refused = unanswered, content_refused


@dataclass
class HttpAttempt:
    """The last request that went wrong, if one did."""

    status: int | None = None
    retry_after: str = ""
    error: Exception | None = None

    def failure(self, reason: str) -> DeliveryError:
        """`reason` is what Apprise said."""
        from requests import exceptions

        if isinstance(self.error, exceptions.ReadTimeout):
            advice = "Check that the service is up, or give it longer with `rto=SECONDS` in the URL"
            return DeliveryError("it took the message, but did not answer in time", advice, unanswered=True)
        if isinstance(self.error, exceptions.SSLError):
            return DeliveryError("TLS failed", "Check the host's certificate, and that the port speaks TLS")
        if self.error is not None:
            return DeliveryError("it cannot be reached", _UNREACHED)
        if self.status is None:
            return DeliveryError(reason, "Check the URL's host, port, user and password")
        return DeliveryError(
            reason if str(self.status) in reason else f"{reason} (status {self.status})",
            _ADVICE.get(self.status, "The fault is the service's own: check its status page or its log"),
            retry_after=min(_seconds(self.retry_after), _LONGEST_WAIT_SECONDS),
            content_refused=self.status in _REFUSED_CONTENT,
        )


_attempt: ContextVar[HttpAttempt | None] = ContextVar("attempt", default=None)


@contextmanager
def observing() -> Iterator[HttpAttempt]:
    _observe_requests()
    token = _attempt.set(attempt := HttpAttempt())
    try:
        yield attempt
    finally:
        _attempt.reset(token)


@cache
def _observe_requests() -> None:
    from requests.adapters import HTTPAdapter

    send = HTTPAdapter.send

    @wraps(send)
    def observed(*arguments: Any, **options: Any) -> Any:
        attempt = _attempt.get() or HttpAttempt()
        try:
            response = send(*arguments, **options)
        except Exception as error:
            attempt.error = error
            raise
        if response.status_code >= 400:
            attempt.status, attempt.retry_after = (
                response.status_code,
                response.headers.get("Retry-After", ""),
            )
        return response

    HTTPAdapter.send = observed  # type: ignore[method-assign]


def _seconds(retry_after: str) -> float:
    """The header holds seconds or a date."""
    with suppress(ValueError):
        return max(0.0, float(retry_after))
    with suppress(ValueError, TypeError):
        return max(0.0, (parsedate_to_datetime(retry_after) - datetime.now(UTC)).total_seconds())
    return 0.0
