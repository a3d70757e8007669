"""`bubblewatch demo`."""

import time
from pathlib import Path
from typing import Annotated

import pandas as pd
import typer

from bubblewatch.batch.nightly.archive.history import read_history
from bubblewatch.batch.nightly.report.summary import headline
from bubblewatch.batch.presentation import Section, Summary
from bubblewatch.batch.reading import read_ticks
from bubblewatch.batch.replay.report import status_table
from bubblewatch.cli.compiling import progress
from bubblewatch.cli.configuration import cached_boundaries
from bubblewatch.cli.groups import past_of
from bubblewatch.cli.nightly import run_nightly
from bubblewatch.cli.output import emit, warn
from bubblewatch.cli.serving import until_stopped
from bubblewatch.cli.watch import alert_line, archive_now
from bubblewatch.schemas.settings import LogSettings
from bubblewatch.streaming.logs import configure_logs
from bubblewatch.streaming.standalone.demo import (
    RATIO,
    SERIES,
    TOUR,
    demo_service,
    demo_ticks,
    group_alerts,
    stream,
)
from bubblewatch.streaming.standalone.service import Service
from bubblewatch.streaming.state.maintenance.inspection import inspect_symbol

INTERRUPTED = 130


def command(
    port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, help="For the page, the API and /metrics.  [default: 8080, if free]"),
    ] = None,
    exit_when_done: Annotated[
        bool, typer.Option("--exit-when-done", help="Do not keep serving after the nightly run.")
    ] = False,
    seconds: Annotated[float, typer.Option(min=0, help="How long the history takes to stream.")] = 15.0,
    out: Annotated[Path, typer.Option(metavar="DIR", help="For the nightly report.")] = Path("demo-report"),
) -> None:
    """Stream real Nasdaq, S&P 500 and oil prices through the whole service, on embedded servers."""
    configure_logs(LogSettings(level="warning"))
    done = False
    with until_stopped():
        ticks = demo_ticks(lambda file: read_ticks(file).frame)
        warn("Starting Kafka, Valkey and a worker.")
        with demo_service(port, cached_boundaries, read_history, progress, past_of([(ticks, ())])) as service:
            _show(service, ticks, seconds, out)
            done = True
            if not exit_when_done:
                warn(f"Still serving {service.address} until Ctrl-C.")
            while not exit_when_done:
                service.check()
                time.sleep(0.5)
    if not done:
        raise typer.Exit(INTERRUPTED)


def _show(service: Service, ticks: pd.DataFrame, seconds: float, out: Path) -> None:
    ts = ticks["ts"].to_numpy()
    first, last = pd.to_datetime(ts[[0, -1]], unit="ms").year
    print(f"Desk page: {service.address}   Metrics: {service.address}metrics")
    print(f"Streaming {len(ts):,} daily closes of {', '.join(SERIES)}, {first} to {last}.\n", flush=True)
    for alert in stream(service, ticks, seconds, lambda: archive_now(service.servers.settings)):
        print(alert_line(alert, "%Y-%m-%d"), flush=True)
    print("\nThe three as a group")
    for broad in group_alerts(service, ticks):
        print(alert_line(broad, "%Y-%m-%d"), flush=True)

    statuses = [
        status for symbol in (*SERIES, RATIO) for status in inspect_symbol(service.servers.registry, symbol)
    ]
    print()
    emit(
        Summary("At the last bar", [Section("", [status_table(statuses)])]), None, as_json=False, report=None
    )
    print("\nNightly revalidation", flush=True)
    outcome = run_nightly(service.servers.settings, out)
    print(*headline(outcome.night), sep="\n")
    print(f"Report: {outcome.report}")
    print("\nOn the desk")
    for title, view in TOUR.items():
        print(f"  {title:34} {service.address}{view}", flush=True)
