"""The HTTP port of a worker or a keeper: /metrics, /healthz and /readyz."""

import contextlib
import threading
from collections.abc import Iterator
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any, Protocol

_TEXT = "text/plain; charset=utf-8"
_METRICS = "text/plain; version=0.0.4; charset=utf-8"


class Probed(Protocol):
    def metrics(self) -> bytes: ...
    def is_alive(self) -> bool: ...
    def why_not_ready(self) -> str | None: ...


def _answer(service: Probed, path: str) -> tuple[HTTPStatus, str, bytes]:
    if path == "/metrics":
        return HTTPStatus.OK, _METRICS, service.metrics()
    if path not in ("/healthz", "/readyz"):
        return HTTPStatus.NOT_FOUND, _TEXT, b"try /metrics, /healthz or /readyz\n"
    problem = (
        service.why_not_ready()
        if path == "/readyz"
        else None
        if service.is_alive()
        else "the main loop is stuck"
    )
    return (
        HTTPStatus.SERVICE_UNAVAILABLE if problem else HTTPStatus.OK,
        _TEXT,
        f"{problem or 'ok'}\n".encode(),
    )


@contextlib.contextmanager
def serving_probes(service: Probed, host: str, port: int) -> Iterator[int]:
    """Answer on a background thread, and yield the port."""

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            status, content_type, body = _answer(service, self.path.partition("?")[0])
            with contextlib.suppress(ConnectionError):
                self.send_response(status)
                self.send_header("Content-Type", content_type)
                self.send_header("Content-Length", str(len(body)))
                self.end_headers()
                self.wfile.write(body)

        def log_message(self, format: str, *args: Any) -> None:
            """Scrapes are not news."""

    try:
        server = ThreadingHTTPServer((host, port), Handler)
    except OSError as error:
        raise OSError(
            f"cannot listen on {host}:{port}: {error.strerror}; choose another with --port"
        ) from None
    threading.Thread(target=server.serve_forever, args=(0.1,), name="probes", daemon=True).start()
    try:
        yield server.server_address[1]
    finally:
        server.shutdown()
        server.server_close()
