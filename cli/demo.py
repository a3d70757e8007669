"""`bubblewatch demo`."""

import importlib.util
import signal
import sys
import tempfile
import time
from pathlib import Path
from typing import Annotated

import pandas as pd
import typer

from bubblewatch.batch.nightly.report.summary import headline
from bubblewatch.batch.presentation import Section, Summary
from bubblewatch.batch.reading import read_ticks
from bubblewatch.batch.replay.report import status_table
from bubblewatch.cli.configuration import cached_boundaries
from bubblewatch.cli.nightly import run_nightly
from bubblewatch.cli.output import emit, warn
from bubblewatch.engine.errors import InputError
from bubblewatch.schemas.sections.nightly import NightlySettings
from bubblewatch.schemas.sections.serve import ServeSettings
from bubblewatch.schemas.sections.worker import WorkerSettings
from bubblewatch.schemas.settings import LogSettings, ServiceSettings
from bubblewatch.schemas.ticks import Mark
from bubblewatch.streaming.clock import now_ms
from bubblewatch.streaming.feeds.publishing import Pace, publisher, send_ticks
from bubblewatch.streaming.logs import configure_logs
from bubblewatch.streaming.standalone.demo import EmbeddedService, embedded_service
from bubblewatch.streaming.standalone.servers import free_port, port_is_free
from bubblewatch.streaming.state.maintenance.inspection import inspect_symbol

SERIES = {"NASDAQ": "nasdaq", "SP500": "sp500", "WTI": "wti"}  # symbol: the arch package's data set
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
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    usual = ServeSettings().port
    port = port if port is not None else usual if port_is_free(usual) else free_port()
    done = False
    try:
        ticks = _histories()
        warn("Starting Kafka, Valkey and a worker. The first start takes half a minute, to compile.")
        with tempfile.TemporaryDirectory(prefix="bubblewatch-") as folder:
            settings = ServiceSettings(
                monitor={"bars": ["1d", "1w"]},
                worker=WorkerSettings(checkpoint_seconds=0.25, instance_id="demo"),
                serve=ServeSettings(port=port),
                nightly=NightlySettings(archive=f"{folder}/archive", market="SP500"),
            )
            with embedded_service(settings, Path(folder), cached_boundaries) as service:
                _show(service, ticks, seconds, out)
                done = True
                if not exit_when_done:
                    warn(f"Still serving http://127.0.0.1:{service.port}/ until Ctrl-C.")
                while not exit_when_done:
                    service.check()
                    time.sleep(0.5)
    except KeyboardInterrupt:
        raise typer.Exit(0 if done else INTERRUPTED) from None
    finally:
        signal.signal(signal.SIGTERM, previous)


def _histories() -> pd.DataFrame:
    # Found without importing arch, which would load statsmodels for nothing.
    spec = importlib.util.find_spec("arch")
    if spec is None or spec.origin is None:
        raise InputError('the demo needs its extra: run `pip install ".[demo]"` in a clone of bubblewatch')
    files = {
        symbol: Path(spec.origin).parent / "data" / name / f"{name}.csv.gz" for symbol, name in SERIES.items()
    }
    frames = [read_ticks(file).frame.assign(symbol=symbol) for symbol, file in files.items()]
    return pd.concat(frames).sort_values("ts", kind="stable")


def _show(service: EmbeddedService, ticks: pd.DataFrame, seconds: float, out: Path) -> None:
    ts, prices = ticks["ts"].to_numpy(), ticks["price"].to_numpy()
    first, last = pd.to_datetime(ts[[0, -1]], unit="ms").year
    print(f"Desk page: http://127.0.0.1:{service.port}/   Metrics: http://127.0.0.1:{service.port}/metrics")
    print(f"Streaming {len(ts):,} daily closes of {', '.join(SERIES)}, {first} to {last}.\n", flush=True)
    pace = Pace((ts[-1] - ts[0]) / 1000 / seconds) if seconds else None
    with publisher(service.settings.kafka) as topic:
        for _ in send_ticks(topic, ticks["symbol"], ts, prices, pace):
            _print_alerts(service, 0)
        for symbol in SERIES:
            topic.send(symbol, Mark(symbol, now_ms()))
    while not service.is_drained():
        _print_alerts(service, 100)

    statuses = [status for symbol in SERIES for status in inspect_symbol(service.registry, symbol)]
    print()
    emit(
        Summary("At the last bar", [Section("", [status_table(statuses)])]), None, as_json=False, report=None
    )
    print("\nNightly revalidation", flush=True)
    outcome = run_nightly(service.settings, out)
    print(*headline(outcome.night), sep="\n")
    print(f"Report: {outcome.report}", flush=True)


def _print_alerts(service: EmbeddedService, wait_ms: int) -> None:
    for alert in service.new_alerts(wait_ms):
        print(f"{alert.ts:%Y-%m-%d}  {alert.severity:8} {alert.price:9,.2f}  {alert.message}")
    sys.stdout.flush()
