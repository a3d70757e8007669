"""A deployment of each release is upgraded in place, run beside it, and handed back to it."""

import os
import signal
import subprocess
import sys

import msgspec
import pytest

from bubblewatch.streaming.state.format import FORMAT
from tests.release import deployment as plan
from tests.release import desk_work, surface
from tests.release.fixtures import (
    FOLDER,
    RELEASES,
    as_released,
    pinned,
    released_environment,
    restore,
    written,
)
from tests.servers import wait_until
from tests.streaming.rig import STARTUP_SECONDS, Bench, Rig

_FIRST = {"bubble", "crash", "escalated", "bubble_ended", "crash_ended", "risk_limit", "risk_limit_cleared"}
_MOVES = {f"{move}{phase}" for move in ("runup", "selloff") for phase in ("", "_escalated", "_ended")}
KINDS = {"0.1": _FIRST, "0.2": _FIRST | _MOVES}
pytestmark = pytest.mark.parametrize("release", RELEASES)


@pytest.fixture
def rig(kafka, valkey, tmp_path, release):
    with Rig(kafka.address, valkey.url, tmp_path, **plan.SETTINGS) as deployment:
        if release != "0.1":
            deployment.config.write_text(deployment.config.read_text() + desk_work.LIMITS)
        yield deployment


def assert_released_alerts(alerts, release):
    """Alerts of kinds that came later are beside them."""
    expected = written(release, "alerts")
    found = {alert["id"]: alert for alert in alerts if alert["kind"] in KINDS[release]}
    assert found.keys() == expected.keys()
    assert [found[id] for id, alert in expected.items() if not as_released(found[id], alert)] == []


def assert_desk_work_is_kept(desk):
    then, ask = written("0.2", "desk"), desk_work.asking(desk.port)
    wait_until(lambda: "Growth" in desk.get("/api/books")[1], 120, "the books")
    desk_work.assert_kept(desk_work.kept(ask), then, as_released, but=("closes",))


def assert_no_bar_is_lost(rig):
    bars = {(bar["symbol"], bar["lineage"], bar["index"]) for bar in rig.read("bars")}
    assert len({name[:2] for name in bars}) == len(plan.SYMBOLS), "a symbol was trained again"
    assert len(bars) == len(plan.SYMBOLS) * (plan.END - 1) - 1  # the last is open, and one print was bad


def positions_file(rig):
    (rig.folder / "positions.csv").write_text(desk_work.POSITIONS, encoding="utf-8")
    return rig.folder / "positions.csv"


def stop(worker):
    worker.send_signal(signal.SIGTERM)
    assert worker.exit_code(60) == 0


def test_an_upgrade_in_place_goes_on_with_the_same_alerts_and_the_same_surface(rig, release):
    restore(rig, release)
    worker = rig.start_worker().ready()
    rig.send(plan.ticks(plan.STORED, plan.END))
    rig.drain()
    assert_released_alerts(rig.read("alerts"), release)
    assert_no_bar_is_lost(rig)
    assert [it["reason"] for it in rig.read("dead_letters")] == ["bad_print"]

    results = surface.run("nightly", "--config", rig.config, "--out", rig.folder / "night")
    assert results["findings"] == [] and results["replay"]["bars"] > 1100
    desk = plan.start_desk(rig)
    if release != "0.1":  # first, since it waits for the books, whose metrics come with them
        assert_desk_work_is_kept(desk)
    shown = {
        *surface.service(rig.config, worker.get, desk.get, "UP"),
        *surface.keys(results, "nightly"),
        *surface.metrics((rig.folder / "night" / "nightly.prom").read_text(), "nightly"),
    }
    if release != "0.1":
        shown |= set(surface.desk_with_books(rig.config, desk.get))
    assert sorted(pinned(release, "service") - shown) == []


def test_an_export_of_the_release_opens_and_goes_on(valkey, cli, release):
    assert cli("state", "import", FOLDER / release / "export.gz", "--redis", valkey.url).code == 0
    assert cli("state", "inspect", "--redis", valkey.url).code == 0
    alerts = [msgspec.json.decode(value) for _, _, value in written(release, "topics")["alerts"]]
    with valkey.client() as client:
        for bench in (Bench(client, 0), Bench(client, 1)):
            unsent = [it for _, batch in bench.store.outbox_batches() for it in batch.unsent]
            alerts += [msgspec.json.decode(it.value) for it in unsent if it.topic == "alerts"]
            here = bench.partition.pipeline.table.slots
            if mine := [tick for tick in plan.ticks(plan.STORED, plan.END) if tick["symbol"] in here]:
                alerts += msgspec.json.decode(msgspec.json.encode(bench.feed(mine).save().alerts))
    assert_released_alerts(alerts, release)


@pytest.mark.timeout(900)  # the release compiles its own kernels
def test_old_and_new_workers_side_by_side_and_the_way_back_lose_nothing(rig, apache_kafka, cli, release):
    def formats():
        return sorted(rig.store(number).meta().format for number in range(2))

    def advance(first, last):
        rig.send(plan.ticks(first, last))
        rig.drain(STARTUP_SECONDS)

    earlier, its_format = released_environment(release), RELEASES[release][1]
    restore(rig, release)
    old = rig.start_worker(environment=earlier).ready()
    advance(plan.STORED, 320)
    assert formats() == [its_format, its_format]
    new = rig.start_worker().ready()
    wait_until(lambda: formats() == [its_format, FORMAT] and new.is_ready(), 120, "a partition each")
    advance(320, 335)

    stop(new)  # the old worker is handed state that it cannot read, and waits
    rig.send(plan.ticks(335, 345))
    if its_format < FORMAT:
        wait_until(lambda: "newer release" in old.get("/readyz")[1], 120, "the old worker to halt")
    new = rig.start_worker()
    stop(old)
    advance(345, 360)
    wait_until(lambda: formats() == [FORMAT, FORMAT], 120, "the new worker to have both partitions")

    if its_format < FORMAT:
        downgrade = "state", "downgrade", "--to", its_format, "--config", rig.config
        if release != "0.1":  # so that this release has written the books and the decisions
            desk = plan.start_desk(rig)
            assert_desk_work_is_kept(desk)
            assert cli("positions", positions_file(rig), "--config", rig.config).code == 0
            desk_work.asking(desk.port)("decisions", {"action": "watch", "symbol": "DOWN"})
            desk.kill()
        assert cli("state", "settings", "--apply", "--alpha", "0.05", "--config", rig.config).code == 0
        assert "stop this release's workers" in cli(*downgrade).err
        stop(new)
        wait_until(lambda: cli(*downgrade).code == 0, 60, "quiet", interval=1)
        assert formats() == [its_format, its_format]
        inspect = [sys.executable, "-m", "bubblewatch.cli", "state", "inspect", "--config", rig.config]
        subprocess.run(inspect, env=os.environ | earlier, check=True)
        rig.start_worker(environment=earlier).ready()
        if release != "0.1":
            desk = plan.start_desk(rig, '"Growth"', "/api/books", earlier)
            ask = desk_work.asking(desk.port)
            assert [it["symbol"] for it in ask("decisions")["watchlist"]] == ["DOWN"]
            assert ask("decisions/audit") and ask("books")["problem"] is None
    advance(360, plan.END)
    assert_released_alerts(rig.read("alerts"), release)
    assert_no_bar_is_lost(rig)
    assert surface.run("nightly", "--config", rig.config, "--out", rig.folder / "night")["findings"] == []
