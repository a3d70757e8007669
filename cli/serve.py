"""`bubblewatch serve`."""

import logging
import signal
import threading
from pathlib import Path
from typing import Annotated

import typer

from bubblewatch.cli import configuration as flags
from bubblewatch.streaming.logs import configure_logs

log = logging.getLogger(__name__)


def command(
    redis: flags.RedisOption = None,
    port: Annotated[int | None, typer.Option(help="0 takes any free one.  [default: 8080]")] = None,
    host: Annotated[
        str | None, typer.Option(help="Any address but loopback needs a token.  [default: 127.0.0.1]")
    ] = None,
    token_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Holds the access token. Or set BUBBLEWATCH_TOKEN.")
    ] = None,
    log_format: Annotated[str | None, typer.Option(metavar="text|json", help="[default: text]")] = None,
    config: flags.ConfigOption = None,
) -> None:
    """Serve the desk's page and a read-only API over the state of all workers."""
    from bubblewatch.streaming.desk import serving  # `--help` should not wait for the web framework

    given = {
        "redis.url": redis,
        "serve.port": port,
        "serve.host": host,
        "serve.token_file": token_file and str(token_file),
        "log.format": log_format,
    }
    settings = flags.service_settings(config, given)
    configure_logs(settings.log)
    stopping, name = threading.Event(), settings.serve.host
    with serving(settings) as bound:
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: stopping.set())
        log.info("the desk is at http://%s:%d/", f"[{name}]" if ":" in name else name, bound)
        stopping.wait()
