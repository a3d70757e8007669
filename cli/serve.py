"""`bubblewatch serve`."""

import logging
import threading
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from bubblewatch.cli import configuration as flags
from bubblewatch.cli.groups import GroupsOption, with_groups
from bubblewatch.cli.serving import until_stopped
from bubblewatch.schemas.nightly import ArchivedHistory
from bubblewatch.streaming.logs import configure_logs

log = logging.getLogger(__name__)


def _read_history(folder: Path, symbol: str, bar: str) -> ArchivedHistory | None:
    """Only a desk that has an archive loads Arrow."""
    from bubblewatch.batch.nightly.archive.history import read_history

    return read_history(folder, symbol, bar)


def command(
    redis: flags.RedisOption = None,
    port: Annotated[int | None, typer.Option(help="0 takes any free one.  [default: 8080]")] = None,
    host: Annotated[
        str | None, typer.Option(help="Any address but loopback needs a token.  [default: 127.0.0.1]")
    ] = None,
    token_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Holds the access token. Or set BUBBLEWATCH_TOKEN.")
    ] = None,
    nightly_folder: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="The --out of `nightly`, for its report and archive.  [default: its own]"
        ),
    ] = None,
    read_only: Annotated[
        bool, typer.Option("--read-only", help="Offer no acknowledging, muting or watchlist.")
    ] = False,
    accept_ticks: Annotated[
        bool, typer.Option("--accept-ticks", help="Put ticks posted to /api/ticks on Kafka.")
    ] = False,
    kafka: flags.KafkaOption = None,
    log_format: Annotated[str | None, typer.Option(metavar="text|json", help="[default: text]")] = None,
    groups: GroupsOption = None,
    config: flags.ConfigOption = None,
) -> None:
    """Serve the desk's page and API over the state of all workers, and value the books."""
    # `--help` should not wait for the web framework.
    from bubblewatch.streaming.desk import serving
    from bubblewatch.streaming.desk.host import HostReport
    from bubblewatch.streaming.feeds.posting import TickIntake

    given = {
        "redis.url": redis,
        "serve.port": port,
        "serve.host": host,
        "serve.token_file": token_file and str(token_file),
        "serve.nightly_folder": nightly_folder and str(nightly_folder),
        "serve.read_only": read_only or None,
        "serve.accept_ticks": accept_ticks or None,
        "kafka.servers": kafka,
        "log.format": log_format,
    }
    settings = with_groups(flags.service_settings(config, given), groups)
    configure_logs(settings.log)
    name, intake = settings.serve.host, TickIntake.of(settings)
    post = intake.post if settings.serve.accept_ticks else None
    with (
        closing(intake),
        serving(
            settings, post_ticks=post, read_history=_read_history, host=lambda: HostReport.of_intake(intake)
        ) as bound,
        until_stopped(),
    ):
        log.info("the desk is at http://%s:%d/", f"[{name}]" if ":" in name else name, bound)
        threading.Event().wait()
