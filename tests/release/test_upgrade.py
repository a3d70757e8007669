"""A deployment of release 0.1 is upgraded in place, run beside it, and handed back to it."""

import os
import signal
import subprocess
import sys

import msgspec
import pytest

from bubblewatch.streaming.state.format import FORMAT
from tests.release import deployment as plan
from tests.release import surface
from tests.release.fixtures import FOLDER, pinned, released_environment, restore, written
from tests.servers import wait_until
from tests.streaming.rig import STARTUP_SECONDS, Bench, Rig

RELEASED = written("alerts")
KINDS = {"bubble", "crash", "escalated", "bubble_ended", "crash_ended", "risk_limit", "risk_limit_cleared"}


@pytest.fixture
def rig(kafka, valkey, tmp_path):
    with Rig(kafka.address, valkey.url, tmp_path, **plan.SETTINGS) as deployment:
        yield deployment


def as_released(now, then):
    """The fields that the release had. Figures may differ in the last bits from one processor to another."""
    if isinstance(then, dict):
        return all(as_released(now[key], value) for key, value in then.items() if key != "message")
    if isinstance(then, list):
        return len(now) == len(then) and all(map(as_released, now, then))
    return now == (pytest.approx(then, rel=1e-7) if isinstance(then, float) else then)


def assert_released_alerts(alerts, expected=RELEASED):
    found = {alert["id"]: alert for alert in alerts if alert["kind"] in KINDS}
    assert found.keys() == expected.keys()
    assert [found[id] for id, alert in expected.items() if not as_released(found[id], alert)] == []


def assert_no_bar_is_lost(rig):
    bars = {(bar["symbol"], bar["lineage"], bar["index"]) for bar in rig.read("bars")}
    assert len({name[:2] for name in bars}) == len(plan.SYMBOLS), "a symbol was trained again"
    assert len(bars) == len(plan.SYMBOLS) * (plan.END - 1) - 1  # the last is open, and one print was bad


def stop(worker):
    worker.send_signal(signal.SIGTERM)
    assert worker.exit_code(60) == 0


def test_an_upgrade_in_place_goes_on_with_the_same_alerts_and_the_same_surface(rig):
    restore(rig)
    worker = rig.start_worker().ready()
    rig.send(plan.ticks(plan.STORED, plan.END))
    rig.drain()
    assert_released_alerts(rig.read("alerts"))
    assert_no_bar_is_lost(rig)
    assert [it["reason"] for it in rig.read("dead_letters")] == ["bad_print"]

    results = surface.run("nightly", "--config", rig.config, "--out", rig.folder / "night")
    assert results["findings"] == [] and results["replay"]["bars"] > 1100
    shown = {
        *surface.service(rig.config, worker.get, plan.start_desk(rig).get, "UP"),
        *surface.keys(results, "nightly"),
        *surface.metrics((rig.folder / "night" / "nightly.prom").read_text(), "nightly"),
    }
    assert sorted(pinned("service") - shown) == []


def test_an_export_of_the_release_opens_and_goes_on(valkey, cli):
    assert cli("state", "import", FOLDER / "export.gz", "--redis", valkey.url).code == 0
    assert cli("state", "inspect", "--redis", valkey.url).code == 0
    alerts = [msgspec.json.decode(value) for _, _, value in written("topics")["alerts"]]
    with valkey.client() as client:
        for bench in (Bench(client, 0), Bench(client, 1)):
            unsent = [it for _, batch in bench.store.outbox_batches() for it in batch.unsent]
            alerts += [msgspec.json.decode(it.value) for it in unsent if it.topic == "alerts"]
            here = bench.partition.pipeline.table.slots
            if mine := [tick for tick in plan.ticks(plan.STORED, plan.END) if tick["symbol"] in here]:
                alerts += msgspec.json.decode(msgspec.json.encode(bench.feed(mine).save().alerts))
    assert_released_alerts(alerts)


@pytest.mark.timeout(900)  # the release compiles its own kernels
def test_old_and_new_workers_side_by_side_and_the_way_back_lose_nothing(rig, apache_kafka, cli):
    def formats():
        return sorted(rig.store(number).meta().format for number in range(2))

    def advance(first, last):
        rig.send(plan.ticks(first, last))
        rig.drain(STARTUP_SECONDS)

    release = released_environment()
    restore(rig)
    old = rig.start_worker(environment=release).ready()
    advance(plan.STORED, 320)
    assert formats() == [1, 1]
    new = rig.start_worker().ready()
    wait_until(lambda: formats() == [1, FORMAT] and new.is_ready(), 120, "each worker to have a partition")
    advance(320, 335)

    stop(new)  # the old worker is handed state that it cannot read, and waits
    rig.send(plan.ticks(335, 345))
    if FORMAT > 1:
        wait_until(lambda: "newer release" in old.get("/readyz")[1], 120, "the old worker to halt")
    new = rig.start_worker()
    stop(old)
    advance(345, 360)
    wait_until(lambda: formats() == [FORMAT, FORMAT], 120, "the new worker to have both partitions")

    if FORMAT > 1:
        assert cli("state", "settings", "--apply", "--alpha", "0.05", "--config", rig.config).code == 0
        assert "stop this release's workers" in cli("state", "downgrade", "--config", rig.config).err
        stop(new)
        wait_until(
            lambda: cli("state", "downgrade", "--config", rig.config).code == 0, 60, "quiet", interval=1
        )
        assert formats() == [1, 1]
        inspect = [sys.executable, "-m", "bubblewatch.cli", "state", "inspect", "--config", rig.config]
        subprocess.run(inspect, env=os.environ | release, check=True)
        rig.start_worker(environment=release).ready()
    advance(360, plan.END)
    assert_released_alerts(rig.read("alerts"))
    assert_no_bar_is_lost(rig)
    assert surface.run("nightly", "--config", rig.config, "--out", rig.folder / "night")["findings"] == []
