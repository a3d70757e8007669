"""The demo: three real series, streamed through the whole service on embedded servers."""

import importlib.util
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from bubblewatch.engine.errors import InputError
from bubblewatch.engine.groups.records import GroupAlert
from bubblewatch.schemas.alerts import Alert
from bubblewatch.schemas.books import Position
from bubblewatch.schemas.nightly import ReadHistory
from bubblewatch.schemas.sections.groups import GroupSettings
from bubblewatch.schemas.sections.nightly import NightlySettings
from bubblewatch.schemas.sections.serve import ServeSettings
from bubblewatch.schemas.sections.worker import WorkerSettings
from bubblewatch.schemas.settings import ServiceSettings
from bubblewatch.streaming.books.store import BookStore
from bubblewatch.streaming.derived.store import DerivedStore
from bubblewatch.streaming.feeds.publishing import Pace, close_bars, publisher, send_ticks
from bubblewatch.streaming.groups.closed_bars import Past
from bubblewatch.streaming.groups.reader import GroupReader
from bubblewatch.streaming.notify.alert_streams import AlertStreams
from bubblewatch.streaming.standalone.service import (
    Service,
    running_service,
    started_servers,
    started_store,
    usual_port,
)
from bubblewatch.streaming.worker.shared_settings import Calibrator

SERIES = {"NASDAQ": "nasdaq", "SP500": "sp500", "WTI": "wti"}  # symbol: the arch package's data set
RATIO = "NASDAQ/SP500"
GROUP = "Markets"
TOUR = {
    "2000: the dot-com bubble": "#/symbol?symbol=NASDAQ&width=1d&from=1999-01-01&to=2003-01-01",
    "2000: the Nasdaq over the S&P 500": "#/symbol?symbol=NASDAQ%2FSP500&width=1d&from=1999-01-01&to=2003-01-01",
    "2008: the financial crisis": "#/symbol?symbol=SP500&width=1d&from=2007-01-01&to=2010-01-01",
    "2008: shock after shock": "#/symbol?symbol=SP500&width=1d&from=2008-09-01&to=2008-12-31",
    "2008: oil's rise and fall": "#/symbol?symbol=WTI&width=1d&from=2007-01-01&to=2010-01-01",
    "2008: all three fall together": f"#/groups?name={GROUP}",
    "The risk of two invented books": "#/books",
    "The nightly report": "report",
}
_POSITIONS = (
    ("Growth", "NASDAQ", 150),
    ("Growth", "SP500", -200),
    ("Macro", "SP500", 300),
    ("Macro", "WTI", -5000),
)


@contextmanager
def demo_service(
    port: int | None,
    calibrator: Calibrator,
    read_history: ReadHistory,
    compiling: Callable[[], str | None],
    past: Past,
) -> Iterator[Service]:
    """Ready, on daily and weekly bars, in a folder that goes with it. The default port is the desk's, if free."""
    with tempfile.TemporaryDirectory(prefix="bubblewatch-") as name:
        folder = Path(name)
        settings = ServiceSettings(
            monitor={"bars": ["1d", "1w"]},
            worker=WorkerSettings(checkpoint_seconds=0.25, instance_id="demo"),
            serve=ServeSettings(port=usual_port(ServeSettings()) if port is None else port),
            nightly=NightlySettings(archive=str(folder / "archive"), market="SP500"),
            derived={RATIO: "NASDAQ / SP500"},
            groups=GroupSettings(members={GROUP: tuple(SERIES)}),
        )
        with (
            started_store(settings, folder) as store,
            started_servers(store, folder) as servers,
            running_service(
                servers, calibrator, read_history, expects_ticks=False, compiling=compiling, group_past=past
            ) as service,
        ):
            for _ in service.catch_up():
                pass
            yield service


def demo_ticks(read: Callable[[Path], pd.DataFrame]) -> pd.DataFrame:
    """The three series in time order. `read` gives a price file's ticks."""
    # Found without importing arch, which would load statsmodels for nothing.
    spec = importlib.util.find_spec("arch")
    if spec is None or spec.origin is None:
        raise InputError('the demo needs its extra: run `pip install ".[demo]"` in a clone of bubblewatch')
    data = Path(spec.origin).parent / "data"
    frames = [read(data / name / f"{name}.csv.gz").assign(symbol=symbol) for symbol, name in SERIES.items()]
    return pd.concat(frames).sort_values("ts", kind="stable")


def stream(
    service: Service, ticks: pd.DataFrame, seconds: float, archive: Callable[[], None]
) -> Iterator[Alert]:
    """Publish the ticks over that many seconds, yielding alerts as they come. Then give the desk two books."""
    registry, ts = service.servers.registry, ticks["ts"].to_numpy()
    pace = Pace((ts[-1] - ts[0]) / 1000 / seconds) if seconds else None

    def steps() -> Iterator[object]:
        with publisher(service.servers.settings.kafka) as topic:
            yield from send_ticks(topic, ticks, pace)
            close_bars(topic, SERIES)
        yield from service.catch_up()
        archive()  # years pass so fast here that the ratio may need bars which have left Redis
        written, last = (
            DerivedStore(registry.client, registry.keys.prefix),
            ts[ticks["symbol"] == "NASDAQ"][-1],
        )
        while not ((ratio := written.written(RATIO)) and ratio.mark and ratio.mark.ts == last):
            time.sleep(0.05)
            yield None
        yield from service.catch_up()
        yield None

    streams, place = AlertStreams(registry), dict[str, str]()
    for _ in steps():
        service.check()
        alerts, place = streams.read(place)
        yield from sorted((it for it in alerts if isinstance(it, Alert)), key=lambda alert: alert.ts)
    positions = [Position(book=book, symbol=symbol, quantity=size) for book, symbol, size in _POSITIONS]
    BookStore(registry.client, registry.keys.prefix).replace(positions)


def group_alerts(service: Service, ticks: pd.DataFrame) -> tuple[GroupAlert, ...]:
    """Once the group has been counted up to the last day that all its members have."""
    reader, last = GroupReader(service.servers.registry), ticks.groupby("symbol")["ts"].max().min()
    while not ((group := reader.catch_up().series.get(GROUP)) and group.points["ts"][-1] >= last):
        service.check()
        time.sleep(0.1)
    return reader.alerts
