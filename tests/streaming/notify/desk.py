"""A notifier on a real Valkey, whose clocks the tests turn."""

import itertools
from datetime import UTC, datetime, timedelta
from functools import cache

import msgspec
import numpy as np
from msgspec.structs import replace

from bubblewatch.engine import Monitor
from bubblewatch.schemas.alerts import Alert
from bubblewatch.schemas.sections.notify import NotifySettings, Route
from bubblewatch.streaming.notify.decisions import DecisionStore
from bubblewatch.streaming.notify.delivery_log import DeliveryLog
from bubblewatch.streaming.notify.destinations import destinations
from bubblewatch.streaming.notify.notifier import Notifier
from bubblewatch.streaming.state.registry import Registry

DAY = 86_400_000


@cache
def real_alert():
    """A bubble, as the engine tells of it."""
    steps = np.r_[np.random.default_rng(3).normal(0, 0.01, 300), np.full(40, 0.02)]
    alerts = Monitor(bars=["1d"]).update_many("A", np.arange(340) * DAY, 100 * np.exp(steps.cumsum()))
    return Alert.of(next(alert for alert in alerts if alert.kind == "bubble"))


class Desk:
    def __init__(self, client, hook):
        self.client, self.hook, self.now = client, hook, 0.0
        self.registry, self.decisions = Registry(client, "b"), DecisionStore(client, "b")
        self.started = datetime(2024, 3, 4, 12, tzinfo=UTC)
        self._ids = itertools.count()

    def notifier(self, *routes, holder=None):
        settings = NotifySettings(
            routes=tuple(Route(**{"to": self.hook.url} | route) for route in routes or [{}])
        )
        (destination,) = destinations(settings)
        self.current = Notifier(destination, self.registry, settings, "http://desk/", holder, self.clock)
        self.current.turn(self.now)
        return self.current

    def clock(self):
        return self.started + timedelta(seconds=self.now)

    def outcomes(self, alert):
        log = DeliveryLog("b")
        log.catch_up(self.client)
        return [delivery.outcome for delivery in log.of(alert)]

    def store(self, symbol, partition=0, **changes):
        alert = replace(
            real_alert(), **{"id": f"a{next(self._ids)}", "symbol": symbol, "episode": symbol} | changes
        )
        return self.add(alert, partition)

    def add(self, alert, partition=0):
        self.client.sadd(self.registry.keys.partitions, partition)
        self.client.xadd(
            self.registry.keys.partition(partition).alerts, {"alert": msgspec.json.encode(alert)}
        )
        return alert.id

    def wait(self, seconds, *notifiers):
        """Returns the symbols, or other first words, of the messages that came meanwhile."""
        before = len(self.hook.messages)
        for _ in range(int(seconds * 4)):
            self.now += 0.25
            for notifier in notifiers or [self.current]:
                notifier.turn(self.now)
        return [title.partition(":")[0] for title in self.hook.titles[before:]]
