import json
import secrets
from contextlib import ExitStack, closing

import msgspec
import pytest
from kafka import TopicPartition
from msgspec.structs import replace

from bubblewatch.engine.errors import InputError
from bubblewatch.engine.settings import Settings
from bubblewatch.schemas.settings import ServiceSettings
from bubblewatch.streaming.connections import kafka_consumer
from bubblewatch.streaming.feeds.history import Trainer
from bubblewatch.streaming.feeds.live import follower, vendor_sockets
from bubblewatch.streaming.feeds.live.sources import following, parse_sources, with_source_calendars
from bubblewatch.streaming.topics import ensure_topics
from tests.servers import Noida, wait_until
from tests.streaming.feeds.live.stand_in import StandIn


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with Noida(tmp_path_factory.mktemp("broker")) as server:
        yield server


class Feed:
    def __init__(self, stack, broker, venue):
        self.stack, self.venue = stack, stack.enter_context(StandIn(venue))
        self.kafka = {"servers": broker.address, "ticks_topic": secrets.token_hex(6), "partitions": 1}
        self._records = []

    def settings(self, **own):
        sources = {self.venue.venue: self.venue.settings | own}
        return msgspec.convert({"kafka": self.kafka, "sources": sources}, ServiceSettings)

    def start(self, symbol=None, bars=("1d",), registry=None, trainer=Trainer, monitor=(), **own):
        settings = replace(
            self.settings(**own), monitor={"bars": list(bars)}, symbols=[{"match": "*", **dict(monitor)}]
        )
        ensure_topics(settings.kafka, [settings.kafka.ticks_topic])
        consumer = kafka_consumer(settings.kafka, auto_offset_reset="earliest")
        self._consumer = self.stack.enter_context(closing(consumer))
        self._consumer.assign([TopicPartition(settings.kafka.ticks_topic, 0)])
        _, sources = parse_sources([f"{self.venue.venue}:{symbol or self.venue.symbol}"], settings)
        trainer = trainer(Settings.from_dict(with_source_calendars(settings, sources).engine), registry)
        self.running = self.stack.enter_context(following(sources, settings, trainer))
        (self.status,) = self.running.statuses()
        return self

    def live(self, connections=1):
        wait_until(
            lambda: self.status.state == "live" and self.venue.subscriptions >= connections, 60, self.status
        )
        return self

    def failed(self):
        wait_until(lambda: self.status.state == "failed", 60, self.status)
        with pytest.raises(InputError) as error:
            self.running.check()
        return str(error.value)

    def records(self):
        for records in self._consumer.poll(20).values():
            for value in (json.loads(record.value) for record in records):
                self._records += value if isinstance(value, list) else [value]
        return self._records

    def of_type(self, kind):
        wait_until(lambda: any(it.get("type") == kind for it in self.records()), 60, f"a record of {kind}")
        return [it for it in self.records() if it.get("type") == kind]

    def prices(self, last):
        """Those of the ticks, once the one at `last` has come."""
        wait_until(lambda: any(it.get("price") == last for it in self.records()), 30, f"a tick at {last}")
        return [it["price"] for it in self.records() if "price" in it]


@pytest.fixture
def feed(broker, venue, monkeypatch, tmp_path):
    monkeypatch.setattr(follower, "FIRST_DELAY_SECONDS", 0.05)
    monkeypatch.setattr(vendor_sockets.Finnhub, "SECONDS_A_REQUEST", 0.01)
    for name in ("http_proxy", "https_proxy", "all_proxy", "ws_proxy"):
        monkeypatch.delenv(name, raising=False)
        monkeypatch.delenv(name.upper(), raising=False)
    if venue == "yahoo":
        pytest.importorskip("yfinance").set_tz_cache_location(str(tmp_path))
    with ExitStack() as stack:
        yield Feed(stack, broker, venue)
