"""Who may look and act: this machine alone, or whoever has the token; and never another site's page."""

import hashlib
import hmac
import ipaddress
import logging
import re
import time
from pathlib import Path

from starlette.requests import HTTPConnection
from starlette.responses import JSONResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from bubblewatch.schemas.errors import SettingsError
from bubblewatch.schemas.sections import read_secret
from bubblewatch.schemas.sections.serve import ServeSettings

log = logging.getLogger(__name__)
SESSION_SECONDS = 30 * 86_400
_HOST = re.compile(r"(?:\[(?P<six>[0-9a-f:.]+)\]|(?P<name>[a-z0-9.-]+))(?::(?P<port>[0-9]{1,5}))?")
_PROTECTED = ("/api/", "/metrics", "/report")
_HEADERS = {
    # Plotly styles its charts inline. Nothing may come from, or go to, another origin.
    "content-security-policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
    "base-uri 'none'; form-action 'self'; frame-ancestors 'none'",
    "x-content-type-options": "nosniff",
    "referrer-policy": "no-referrer",
    "cache-control": "no-cache",
}


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.removesuffix(".").rpartition(".")[2] == "localhost"


class Token:
    """The access token, if one is needed. Its file is read again at every use, unless it is a pipe."""

    def __init__(self, settings: ServeSettings) -> None:
        self._settings = settings
        self._value = self._read()
        self.is_needed = self._value is not None
        if not self.is_needed and not is_loopback(settings.host.lower()):
            raise SettingsError(
                f"serving on {settings.host or 'every address'} needs a token: "
                "set BUBBLEWATCH_TOKEN, or give --token-file"
            )
        self._may_change = settings.token is None and Path(settings.token_file or "").is_file()

    def current(self) -> str | None:
        """None if none is needed, and also while its file holds none: then nobody gets in."""
        if self._may_change:
            try:
                self._value = self._read()
            except SettingsError as error:
                if self._value is not None:
                    log.error("Nobody can use the desk until its token is mended: %s", error)
                self._value = None
        return self._value

    def _read(self) -> str | None:
        token = read_secret(self._settings.token, self._settings.token_file, "serve.token")
        if token is not None and not re.fullmatch(r"[!-~]+", token := token.strip()):
            raise SettingsError("the token must be ASCII letters, digits and punctuation, and not empty")
        return token


def wants_a_page(request: HTTPConnection) -> bool:
    """A person has opened the address, and should not be answered in JSON."""
    return "text/html" in request.headers.get("accept", "")


def end_session(request: HTTPConnection, response: Response) -> None:
    response.delete_cookie(_cookie_name(request), httponly=True, samesite="strict")


def start_session(request: HTTPConnection, response: Response, token: str) -> None:
    """A browser cannot put a header on an event stream, so it gets a cookie, which does not hold the token."""
    response.set_cookie(
        _cookie_name(request),
        _session(token, str(int(time.time()) + SESSION_SECONDS)),
        max_age=SESSION_SECONDS,
        httponly=True,
        samesite="strict",
        secure="https" in (request.url.scheme, request.headers.get("x-forwarded-proto")),
    )


def _session(token: str, expiry: str) -> str:
    return f"{expiry}.{hmac.new(token.encode(), f'session {expiry}'.encode(), hashlib.sha256).hexdigest()}"


def _cookie_name(request: HTTPConnection) -> str:
    # Browsers share cookies among the ports of a host, and two desks there must not overwrite each other's.
    host = _HOST.fullmatch(request.headers.get("host", "").lower())
    return f"bubblewatch_{host['port']}" if host and host["port"] else "bubblewatch"


def _has_token(request: HTTPConnection, token: str) -> bool:
    """Either proof is enough: a proxy may put an `Authorization` header of its own on every request."""
    return _has_bearer(request, token) or _has_session(request, token)


def _has_bearer(request: HTTPConnection, token: str) -> bool:
    """The page signs in with a header of our own, which a proxy that replaces `Authorization` leaves alone."""
    parts = [value.partition(" ") for value in request.headers.getlist("authorization")]
    offered = [given for scheme, _, given in parts if scheme.lower() == "bearer"]
    offered += request.headers.getlist("x-bubblewatch-token")
    return any(hmac.compare_digest(given.strip().encode(), token.encode()) for given in offered)


def _has_session(request: HTTPConnection, token: str) -> bool:
    cookie = request.cookies.get(_cookie_name(request), "")
    expiry = cookie.partition(".")[0]
    return (
        hmac.compare_digest(cookie.encode(), _session(token, expiry).encode()) and int(expiry) > time.time()
    )


def _is_from_another_site(request: HTTPConnection) -> bool:
    """A browser says where a request comes from, and a page cannot change that. Other programs say nothing."""
    if site := request.headers.get("sec-fetch-site"):
        return site not in ("same-origin", "none")
    origin = request.headers.get("origin")  # all that is sent over plain HTTP to another machine
    hosts = [request.headers.get(name, "").lower() for name in ("host", "x-forwarded-host")]
    return origin is not None and origin.lower().partition("://")[2] not in filter(None, hosts)


class Guard:
    """Middleware. With a token, data needs it; the page's own files and the probes hold none, and are open.

    Without one, the Host header must name this machine. Otherwise a web page could point a name of its
    own at 127.0.0.1 (DNS rebinding) and read the API through the visitor's browser.
    """

    def __init__(self, app: ASGIApp, token: Token) -> None:
        self._app, self._token = app, token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                own = {name.decode() for name, _ in message["headers"]}
                added = [
                    (name.encode(), value.encode()) for name, value in _HEADERS.items() if name not in own
                ]
                message["headers"] = [*message["headers"], *added]
            await send(message)

        await (self._refusal(HTTPConnection(scope)) or self._app)(scope, receive, send_with_headers)

    def _refusal(self, request: HTTPConnection) -> Response | None:
        if request.scope["method"] not in ("GET", "HEAD") and _is_from_another_site(request):
            return JSONResponse({"detail": "a page of another site may not change anything here"}, 403)
        if not self._token.is_needed:
            host = _HOST.fullmatch(request.headers.get("host", "").lower())
            if host and is_loopback(host["six"] or host["name"]):
                return None
            detail = "without a token this server answers only to localhost and loopback addresses"
            return JSONResponse({"detail": detail}, 403)
        if not request.scope["path"].startswith(_PROTECTED):
            return None
        if (token := self._token.current()) is None:
            return JSONResponse({"detail": "The server's token file cannot be used: see its log."}, 503)
        if _has_token(request, token):
            return None
        if request.scope["path"] == "/report" and wants_a_page(request):
            return RedirectResponse("./?then=report", 303)
        detail = "this needs the token, in the header `Authorization: Bearer TOKEN`"
        return JSONResponse({"detail": detail}, 401, {"WWW-Authenticate": "Bearer"})
