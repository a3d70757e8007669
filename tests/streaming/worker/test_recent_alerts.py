"""The series that keep an alert of one moment in sight of Prometheus."""

import time

from bubblewatch.engine import Monitor
from bubblewatch.schemas.alerts import Alert
from bubblewatch.streaming.worker.metrics import RecentAlerts


def test_a_level_lingers_with_its_figures_and_then_goes():
    monitor = Monitor()
    monitor.update("BOLT", 1_700_000_000_000, 100)
    monitor.set_level("BOLT", above=101)
    (alert,) = monitor.update_many("BOLT", [1_700_000_001_000, 1_700_000_002_000], [101.5, 101.5])
    fresh, old = RecentAlerts(120), RecentAlerts(120)
    fresh.add(Alert.of(alert), time.time())
    old.add(Alert.of(alert), time.time() - 121)
    assert old.series() == []
    assert dict(fresh.series()) == {
        ("event_recent", ("BOLT", "level", "up", "warning", "")): 1,
        ("event_figure", ("BOLT", "level", "up", "price")): 101.5,
        ("event_figure", ("BOLT", "level", "up", "level")): 101,
    }
