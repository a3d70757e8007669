"""The ways to log in to Kafka by SASL, as options of its clients."""

import base64
import logging
import math
import ssl
import threading
import time
import urllib.parse
import urllib.request
from functools import cache
from http.client import HTTPException
from importlib.util import find_spec
from typing import Any

import msgspec
from kafka.net.sasl.oauth import AbstractTokenProvider

from bubblewatch.schemas.errors import SettingsError
from bubblewatch.schemas.sections import read_secret
from bubblewatch.schemas.sections.kafka import KafkaSettings
from bubblewatch.streaming.connections.complaints import UnreachableError, existing_file

log = logging.getLogger(__name__)

_RENEW_AFTER = 0.5  # of a token's life
_TIMEOUT_SECONDS = 5


class _Grant(msgspec.Struct):
    access_token: str
    expires_in: float = 300.0


class _Tokens(AbstractTokenProvider):  # type: ignore[misc]
    """From a file that something else keeps fresh, or by OAuth's grant for client credentials."""

    def __init__(self, settings: KafkaSettings) -> None:
        self._settings, self._lock = settings, threading.Lock()
        self._token, self._renew_at, self._expires_at = "", -math.inf, -math.inf

    def extensions(self) -> dict[str, str]:
        return dict(it.split("=", 1) for it in self._settings.token_extensions)

    def token(self) -> str:
        """The client calls this on its I/O thread for each connection, and cannot report an error of ours."""
        try:
            return self.valid_token()
        except (UnreachableError, SettingsError) as error:
            log.warning("%s", error)
            return self._token

    def valid_token(self) -> str:
        with self._lock:
            if self._settings.token_file:
                self._token = read_secret(None, self._settings.token_file, "kafka.token") or ""
            elif (now := time.monotonic()) >= self._renew_at:
                try:
                    grant = self._ask()
                except UnreachableError:
                    if now >= self._expires_at:
                        raise
                    self._renew_at = min(now + 2 * _TIMEOUT_SECONDS, self._expires_at)
                else:
                    self._token, self._expires_at = grant.access_token, now + grant.expires_in
                    self._renew_at = now + _RENEW_AFTER * grant.expires_in
            return self._token

    def _ask(self) -> _Grant:
        settings = self._settings
        login = ":".join(map(urllib.parse.quote_plus, _name_and_password(settings)))
        form = {"grant_type": "client_credentials"} | ({"scope": it} if (it := settings.token_scope) else {})
        request = urllib.request.Request(str(settings.token_url), urllib.parse.urlencode(form).encode())
        request.add_unredirected_header("Authorization", f"Basic {base64.b64encode(login.encode()).decode()}")
        trust = ssl.create_default_context()
        if authority := existing_file(settings.ca_file, "kafka.ca_file"):
            trust.load_verify_locations(authority)
        try:
            with urllib.request.urlopen(request, timeout=_TIMEOUT_SECONDS, context=trust) as reply:
                return msgspec.json.decode(reply.read(), type=_Grant, strict=False)
        except (OSError, ValueError, HTTPException) as error:
            raise UnreachableError(f"{settings.token_url} gave no token: {error}") from None


_shared_tokens = cache(_Tokens)  # a worker has several clients


def _name_and_password(settings: KafkaSettings) -> tuple[str, str]:
    password = read_secret(settings.password, settings.password_file, "kafka.password")
    if not (settings.username and password):
        raise SettingsError(
            f"{settings.security_protocol} needs kafka.username and kafka.password or password_file"
        )
    return settings.username, password


def _require(module: str, extra: str, mechanism: str) -> None:
    if find_spec(module) is None:
        raise SettingsError(f"{mechanism} needs `pip install 'bubblewatch[{extra}]'`")


def login_options(settings: KafkaSettings) -> dict[str, Any]:
    if not settings.security_protocol.startswith("SASL"):
        return {}
    options: dict[str, Any] = {"sasl_mechanism": (mechanism := settings.sasl_mechanism)}
    if mechanism == "OAUTHBEARER":
        if bool(settings.token_url) == bool(settings.token_file):
            raise SettingsError("OAUTHBEARER needs either kafka.token_url or kafka.token_file")
        (tokens := _shared_tokens(settings)).valid_token()
        return options | {"sasl_oauth_token_provider": tokens}
    if mechanism == "AWS_MSK_IAM":
        if settings.security_protocol != "SASL_SSL":
            raise SettingsError('AWS_MSK_IAM needs kafka.security_protocol = "SASL_SSL"')
        _require("botocore", "aws", mechanism)
        return options
    if mechanism == "GSSAPI":
        _require("gssapi", "kerberos", mechanism)
        return options | {"sasl_kerberos_service_name": settings.kerberos_service}
    name, password = _name_and_password(settings)
    return options | {"sasl_plain_username": name, "sasl_plain_password": password}
