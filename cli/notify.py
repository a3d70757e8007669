"""`bubblewatch notify`."""

import logging
import time
from datetime import UTC, datetime
from typing import Annotated

import typer

from bubblewatch.cli import configuration as flags
from bubblewatch.cli.output import warn
from bubblewatch.cli.serving import serving_metrics, until_stopped
from bubblewatch.engine.errors import InputError
from bubblewatch.streaming.logs import configure_logs
from bubblewatch.streaming.notify.delivery_status import delivery_metrics
from bubblewatch.streaming.notify.destinations import destinations
from bubblewatch.streaming.notify.failures import DeliveryError
from bubblewatch.streaming.notify.messages import Message
from bubblewatch.streaming.notify.notifier import notifying

log = logging.getLogger(__name__)
URL_HELP = "An Apprise URL, such as slack://..., mailto://... or json://HOST/PATH. Repeatable."


def command(
    to: Annotated[list[str] | None, typer.Option("--to", metavar="URL", help=URL_HELP)] = None,
    redis: flags.RedisOption = None,
    desk_url: Annotated[
        str | None, typer.Option(metavar="URL", help="The desk's address, for the links in messages.")
    ] = None,
    test: Annotated[
        bool, typer.Option("--test", help="Send one message to each destination, and end.")
    ] = False,
    port: Annotated[int | None, typer.Option(min=1, max=65535, help="Serve /metrics on this port.")] = None,
    host: Annotated[str, typer.Option(help="The address of that port.")] = "127.0.0.1",
    kafka: Annotated[  # so that one set of flags starts every process
        str | None, typer.Option(metavar="HOST:PORT", help="Not needed: alerts are read from Redis.")
    ] = None,
    config: flags.ConfigOption = None,
) -> None:
    """Tell people of your deployment's alerts: on Slack, Teams or Telegram, by e-mail or by webhook."""
    settings = flags.service_settings(config, {"redis.url": redis, "notify.desk_url": desk_url})
    configure_logs(settings.log)
    if not (everyone := destinations(settings.notify, to)):
        raise InputError("there is no one to tell: give --to URL, or routes under [notify] in the settings")
    if test:
        for destination in everyone:
            try:
                destination.service.send(
                    Message("bubblewatch: a test", "Alerts will reach you here.", "info")
                )
            except DeliveryError as error:
                raise InputError(
                    f"{destination.name} did not take the message: {error}. {error.advice}"
                ) from None
            warn(f"Sent to {destination.name}.")
        return
    with (
        until_stopped(),
        notifying(everyone, settings, f"http://{settings.serve.host}:{settings.serve.port}/") as notifiers,
        serving_metrics(
            host, port, lambda: delivery_metrics([it.status.seen_at(datetime.now(UTC)) for it in notifiers])
        ),
    ):
        log.info("notifying %s", ", ".join(destination.name for destination in everyone))
        while True:
            time.sleep(60)
