"""Runs the application on a port, in a thread of its own."""

import errno
import os
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import uvicorn

from bubblewatch.schemas.errors import SettingsError
from bubblewatch.schemas.nightly import ReadHistory
from bubblewatch.schemas.sections.serve import ServeSettings
from bubblewatch.schemas.settings import ServiceSettings
from bubblewatch.streaming.desk.access import Token
from bubblewatch.streaming.desk.app import Hooks, build_app
from bubblewatch.streaming.desk.host import HostReport
from bubblewatch.streaming.desk.mirror.loop import Mirror
from bubblewatch.streaming.feeds.posting import Posted
from bubblewatch.streaming.groups.keeper import LoadedHistory
from bubblewatch.streaming.keepers import KeeperService


@contextmanager
def serving(
    settings: ServiceSettings,
    *,
    metrics: Callable[[], bytes] | None = None,
    ready: Callable[[], bool] | None = None,
    post_ticks: Callable[[bytes], Posted] | None = None,
    read_history: ReadHistory | None = None,
    expects_ticks: bool = True,
    host: Callable[[], HostReport] = HostReport,
    history: LoadedHistory | None = None,
) -> Iterator[int]:
    """Serve the page, the API and the probes for the length of the block, and yield the port.

    Redis need not be up. `metrics` is appended to `/metrics`, and `ready` is a further condition of
    `/readyz`; both are called from other threads. Port 0 is any free one. `POST /api/ticks` exists only
    with `post_ticks`, and charts reach into the archive only with `read_history`. Without `expects_ticks`,
    a silent feed is no cause for alarm until ticks have been posted. `host` adds to the overview,
    and `history` gives the groups their past.
    """
    token, stopping = Token(settings.serve), threading.Event()
    with _listen(settings.serve) as listener:
        keepers = KeeperService(settings, publishes=not settings.serve.read_only)
        keepers.groups.history = history or LoadedHistory()
        mirror = Mirror(settings, read_history, keepers, host)
        hooks = Hooks(metrics, ready, post_ticks, expects_ticks, stopping.is_set, settings.kafka)
        config = uvicorn.Config(
            build_app(mirror, token, hooks),
            log_config=None,
            log_level="warning",
            access_log=False,  # a line a poll is noise, and someone might put the token in an address
            lifespan="off",
            ws="none",
            server_header=False,
            timeout_graceful_shutdown=2,
        )
        server = uvicorn.Server(config)
        thread = threading.Thread(target=server.run, args=([listener],), name="desk-server", daemon=True)
        with keepers.running(), mirror.running():
            port = listener.getsockname()[1]
            thread.start()
            try:
                yield port
            finally:
                stopping.set()
                server.should_exit = True
                thread.join()


def check_serving(settings: ServeSettings) -> None:
    """Raises what `serving` would about the address and the token."""
    Token(settings)
    _listen(settings).close()


def _listen(settings: ServeSettings) -> socket.socket:
    """Bound here, not by uvicorn, so that a failure is an exception for the caller."""
    where = f"cannot serve on {settings.host}:{settings.port}"
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        listener = socket.create_server((settings.host, settings.port), family=family)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise SettingsError(f"{where}: the port is in use; choose another with --port") from None
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "there is no such host"
        raise SettingsError(f"{where}: {cause}") from None
    # Connections inherit this. asyncio sets it only on sockets that it made, and without it a reply waits 40 ms.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
