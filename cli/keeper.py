"""`bubblewatch keeper`."""

import logging
import threading
from pathlib import Path
from typing import Annotated

import typer

from bubblewatch.cli import configuration as flags
from bubblewatch.cli.groups import GroupsOption, with_groups
from bubblewatch.cli.serving import until_stopped
from bubblewatch.streaming.keepers import KeeperService
from bubblewatch.streaming.logs import configure_logs
from bubblewatch.streaming.probes import serving_probes

log = logging.getLogger(__name__)


def command(
    redis: flags.RedisOption = None,
    kafka: Annotated[  # so that one set of flags starts every process
        str | None, typer.Option(metavar="HOST:PORT", help="Not needed: prices are read from Redis.")
    ] = None,
    port: Annotated[
        int | None, typer.Option(help="For /metrics, /healthz and /readyz.  [default: 9109]")
    ] = None,
    host: Annotated[str | None, typer.Option(help="The address of that port.  [default: 127.0.0.1]")] = None,
    log_format: Annotated[str | None, typer.Option(metavar="text|json", help="[default: text]")] = None,
    groups: GroupsOption = None,
    config: flags.ConfigOption = None,
) -> None:
    """Watch the books' limits and the groups, with no page. `serve` and `watch` do this too."""
    given = {
        "redis.url": redis,
        "keeper.port": port,
        "keeper.host": host,
        "log.format": log_format,
    }
    settings = with_groups(flags.service_settings(config, given), groups)
    configure_logs(settings.log)
    service = KeeperService(settings)
    if archive := settings.nightly.archive:  # for the scenarios in the daily summary
        from bubblewatch.batch.nightly.archive.history import read_history

        service.use_archive(lambda: Path(archive), read_history)
    with (
        serving_probes(service, settings.keeper.host, settings.keeper.port) as bound,
        service.running(),
        until_stopped(),
    ):
        log.info("metrics on http://%s:%d/metrics", settings.keeper.host, bound)
        threading.Event().wait()
