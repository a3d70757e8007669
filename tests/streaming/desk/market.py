"""A small market written to Redis by the worker's own code, and a desk that looks at it."""

import json
import zlib
from collections import Counter
from contextlib import closing, contextmanager
from datetime import UTC, datetime

import httpx
import msgspec
import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from bubblewatch.batch.nightly.archive.archiving import catch_up
from bubblewatch.batch.nightly.archive.parquet import open_archive
from bubblewatch.engine.numerics.periods import DAY
from bubblewatch.schemas.alerts import Alert
from bubblewatch.schemas.loading import load_settings
from bubblewatch.schemas.nightly import EpisodeVerdict, LastRun, MissedBubble, SymbolVerdict
from bubblewatch.streaming.desk import serving
from bubblewatch.streaming.nightly import LiveService
from tests.batch.nightly.markets import Tape
from tests.servers import RedisCluster, wait_until
from tests.streaming.rig import Bench

FIRST_CLOSE = int(datetime(1999, 1, 4, 21, tzinfo=UTC).timestamp() * 1000)
AWKWARD = ("^GSPC", "BTC/USD", "a&b=c #1+%41", "<b>x</b>", "..", "BRK.B", "1d:{p0}", "日経", "__proto__")
KINDS = ["bubble", "crash", "runup", "selloff"]
# Plain rules alone, so that no test depends on what the engine takes for a large move.
MOVING = {"bars": ["1d", "1w"], "symbols": [], "move_rules": ["+30% in 20 bars", "-30% in 20 bars"]}
RULES = [{"match": "OIL*", "levels": True, "desk": "energy"}, {"match": "FALL", "min_epm": 0.01}]


def prices(seed, *stretches):
    """Each stretch is (bars, drift). The noise undoes itself, so only a drift can raise an alert."""
    drift = np.concatenate([np.full(bars, rate) for bars, rate in stretches])
    noise = np.random.default_rng(seed).normal(0, 0.007, len(drift))
    return 100 * np.exp(np.cumsum(drift) + noise)


def bubble(seed=0):
    return prices(seed, (150, 0), (60, 0.012))


def full_market():
    return {
        "RISE": prices(1, (240, 0), (60, 0.012)),
        "FALL": prices(2, (240, 0), (60, -0.012)),
        "BURST": prices(3, (170, 0), (70, 0.012), (12, -0.025), (48, 0)),
        "OIL": 95 - prices(4, (240, 0), (60, 0.012)),
        "FLAT": np.full(300, 7.5),
        "NEW": prices(5, (37, 0)),
    } | {symbol: prices(10 + i, (300, 0.00005 * i)) for i, symbol in enumerate(AWKWARD)}


def moving_market():
    return {
        "MANIA": prices(1, (238, 0), (63, 0.02)),
        "PLUNGE": prices(2, (298, 0), (3, -0.5)),
        "JUMP": prices(3, (299, 0), (2, 0.2)),
        "STEADY": 100 * (prices(1, (241, 0), (60, 0.012)) / 100) ** 0.2,
        "SPIKE": prices(5, (60, 0), (7, 0.1), (14, 0), (7, -0.1), (14, 0), (2, 0.12), (197, 0)),
        "CALM": prices(6, (301, 0)),
    }


class Market:
    """Daily closes from 1999 on. Only `move_sensitivity` or `move_rules` bring run-ups and sell-offs."""

    def __init__(self, server, partitions=2, **monitor):
        monitor = {"bars": ["1d"], "symbols": RULES, "move_sensitivity": 0} | monitor
        self.client = server.client()
        self._redis = {"redis.url": server.url, "redis.cluster": isinstance(server, RedisCluster)}
        self.benches = [Bench(self.client, number, **monitor) for number in range(partitions)]
        self.alerts, self._days = [], Counter()

    def bench(self, symbol):
        return self.benches[zlib.crc32(symbol.encode()) % len(self.benches)]

    def send(self, closes, *, close_bar=True):
        """Each symbol goes on from the day at which it stopped. Returns the ids of the new alerts."""
        alerts = []
        for symbol, values in closes.items():
            times = [FIRST_CLOSE + (self._days[symbol] + day) * DAY for day in range(len(values))]
            self._days[symbol] += len(values)
            ticks = [
                {"symbol": symbol, "ts": t, "price": float(p)} for t, p in zip(times, values, strict=True)
            ]
            mark = {"type": "mark", "symbol": symbol, "ts": times[-1] + DAY // 2}
            self.bench(symbol).feed([ticks, mark] if close_bar else [ticks])
        for bench in self.benches:
            bench.partition.progress.worker = "desk-test"
            alerts += bench.save().alerts
        self.alerts += alerts
        return [alert.id for alert in alerts]

    def status(self, symbol, width=0):
        """As the worker's own engine has it."""
        pipeline = self.bench(symbol).partition.pipeline
        return pipeline.status(pipeline.table.slots[symbol], width)

    def archive(self, folder):
        """The alerts so far, as a nightly run archives them."""
        tape = Tape()
        tape.topics["alerts"] = [msgspec.json.encode(Alert.of(alert)) for alert in self.alerts]
        with open_archive(folder) as archive:
            catch_up(archive, tape, lambda done, total: None)

    def judge(self, **run):
        """Store verdicts as a nightly run does: every bubble is confirmed, and no crash is."""
        now, verdicts = datetime.now(UTC), []
        for alert in (alert for alert in self.alerts if alert.kind in ("bubble", "crash")):
            up = alert.kind == "bubble"
            shared = {"symbol": alert.symbol, "bar": alert.bar, "judged_at": now, "observations": 200}
            shared |= {
                "first": alert.started_at,
                "last": alert.ts,
                "reason": "The sup ADF test says <i>so</i>.",
            }
            shared |= {"pvalue": 0.002, "qvalue": 0.01} if up else {"pvalue": 0.3, "qvalue": 0.6}
            episode = EpisodeVerdict(
                episode=alert.id,
                direction=alert.direction,
                verdict="confirmed" if up else "not_confirmed",
                evidence="strong" if up else "weak",
                opened_at=alert.ts,
                refined_start=alert.started_at,
                **shared,
            )
            missed = MissedBubble(
                direction="up", start=alert.started_at, end=alert.ts, reason="It was brief."
            )
            symbol = SymbolVerdict(
                verdict="explosive" if up else "no_evidence",
                episodes=(episode,),
                missed=(missed,) if alert.symbol == "FALL" else (),
                **shared,
            )
            verdicts.append(symbol)
        run = {"success": True, "findings": 2, "duration_seconds": 12.5, "finished_at": now} | run
        with closing(LiveService(load_settings(None, {}, self._redis))) as nightly:
            nightly.store_verdicts(verdicts)
            nightly.store_last_run(LastRun(**run))


class Desk(httpx.Client):
    def ask(self, path, **parameters):
        reply = self.get(f"/api/{path}", params=parameters)
        assert reply.status_code == 200, reply.text
        return json.loads(reply.text, parse_constant=pytest.fail)

    def names(self, path="symbols", **parameters):
        return [item["symbol"] for item in self.ask(path, **{"limit": 1000} | parameters)["items"]]

    def decide(self, action, symbol, **particulars):
        return self.post("/api/decisions", json={"action": action, "symbol": symbol} | particulars)

    def metric(self, name, **labels):
        samples = (
            it
            for family in text_string_to_metric_families(self.get("/metrics").text)
            for it in family.samples
        )
        return next(it.value for it in samples if (it.name, it.labels) == (name, labels))

    def ready(self):
        wait_until(lambda: self.get("/readyz").status_code == 200, what="the desk to be ready")
        return self

    def feed_in(self, state):
        """The description of the feed, once it is in this state."""
        return wait_until(
            lambda: (feed := self.ask("overview")["feed"])["state"] == state and feed, what=state
        )

    @contextmanager
    def events(self, last=None, **parameters):
        """The live stream as dicts of `id`, `event` and `data`."""

        def parsed(lines):
            event = {}
            for line in lines:
                if line:
                    name, _, value = line.partition(": ")
                    event[name] = json.loads(value) if name == "data" else value
                    continue
                if "id" in event:
                    yield event
                event = {}

        headers = {"Last-Event-ID": last} if last else {}
        with self.stream("GET", "/api/alerts/stream", params=parameters, headers=headers) as reply:
            assert reply.headers["content-type"].startswith("text/event-stream")
            yield parsed(reply.iter_lines())


@contextmanager
def open_desk(url, settings=None, **hooks):
    given = load_settings(None, {}, {"redis.url": url, "serve.port": 0} | (settings or {}))
    with (
        serving(given, **hooks) as port,
        Desk(base_url=f"http://127.0.0.1:{port}", timeout=9, trust_env=False, verify=False) as desk,
    ):
        yield desk
