"""`bubblewatch run`."""

import logging
import signal
from typing import Annotated

import typer

from bubblewatch.cli import configuration as flags
from bubblewatch.streaming.logs import configure_logs
from bubblewatch.streaming.probes import serving_probes
from bubblewatch.streaming.worker.loop import Worker, tune_interpreter
from bubblewatch.streaming.worker.output.keeper_alerts import forwarding_keeper_alerts

log = logging.getLogger(__name__)


def command(
    kafka: flags.KafkaOption = None,
    redis: flags.RedisOption = None,
    port: Annotated[
        int | None, typer.Option(help="For /metrics, /healthz and /readyz.  [default: 9108]")
    ] = None,
    host: Annotated[str | None, typer.Option(help="The address of that port.  [default: 127.0.0.1]")] = None,
    bar: flags.BarOption = None,
    mode: flags.ModeOption = None,
    alpha: flags.AlphaOption = None,
    levels: flags.LevelsOption = None,
    detrend: flags.DetrendOption = None,
    instance_id: Annotated[
        str | None,
        typer.Option(metavar="ID", help="A fixed name, with which a restart keeps its partitions."),
    ] = None,
    log_format: Annotated[str | None, typer.Option(metavar="text|json", help="[default: text]")] = None,
    config: flags.ConfigOption = None,
) -> None:
    """Run a live worker. Start more with the same settings to share the partitions."""
    given = {
        "kafka.servers": kafka,
        "redis.url": redis,
        "worker.port": port,
        "worker.host": host,
        "worker.instance_id": instance_id,
        "log.format": log_format,
    }
    settings = flags.service_settings(config, given | flags.monitor_flags(bar, mode, alpha, levels, detrend))
    configure_logs(settings.log)
    worker = Worker(settings, flags.cached_boundaries)
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: worker.stop())
    tune_interpreter()
    with (
        serving_probes(worker, settings.worker.host, settings.worker.port) as bound,
        forwarding_keeper_alerts(settings),
    ):
        log.info("metrics on http://%s:%d/metrics", settings.worker.host, bound)
        worker.run()
