"""For the commands that run until they are stopped."""

import signal
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress

from prometheus_client import CollectorRegistry, start_http_server
from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from bubblewatch.engine.errors import InputError


@contextmanager
def until_stopped() -> Iterator[None]:
    """Ctrl-C, SIGTERM or a closed terminal leaves the block. What follows is the shutdown, which they let be."""
    numbers = [
        it for it in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP) if it != signal.SIGHUP or not _nohup()
    ]

    def interrupt(*_: object) -> None:
        for number in numbers:
            signal.signal(number, lambda *_: None)
        raise KeyboardInterrupt

    before = {number: signal.signal(number, interrupt) for number in numbers}
    try:
        with suppress(KeyboardInterrupt):
            yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _nohup() -> bool:
    return signal.getsignal(signal.SIGHUP) == signal.SIG_IGN


@contextmanager
def serving_metrics(host: str, port: int | None, collect: Callable[[], Iterable[Metric]]) -> Iterator[None]:
    if port is None:
        yield
        return

    class Own(Collector):
        def collect(self) -> Iterable[Metric]:
            return collect()

    registry = CollectorRegistry()
    registry.register(Own())
    try:
        server, _ = start_http_server(port, host, registry)
    except OSError as error:
        raise InputError(f"cannot listen on {host}:{port}: {error.strerror}; choose another --port") from None
    with server:
        try:
            yield
        finally:
            server.shutdown()
