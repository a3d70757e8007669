"""A folder that `watch` of release 0.2 left opens whole, and goes on as it would have."""

import pytest

from tests.release import deployment as plan
from tests.release import desk_work, surface
from tests.release.fixtures import as_released, pinned, unpack, written
from tests.streaming.notify.webhook import Webhook
from tests.streaming.standalone.watcher import Watcher


@pytest.mark.timeout(600)
def test_the_same_command_goes_on_with_the_same_alerts_books_and_decisions(tmp_path):
    unpack("0.2", "watch", tmp_path)
    desk_work.write_inputs(tmp_path)
    then = written("0.2", "watched")

    def shows(expected):
        def is_there():
            alerts = {it["id"] for it in watcher.ask("alerts?limit=1000")["items"]}
            closes = watcher.ask("history?symbol=UP&bar=1d")["closes"]
            is_whole = alerts >= expected["alerts"].keys() and len(closes) >= len(expected["closes"])
            return is_whole and watcher.ask("books")["books"]

        watcher.until(is_there)
        now = desk_work.kept(watcher.ask)
        desk_work.assert_kept(now, expected, as_released)
        kinds = {it["kind"] for it in expected["alerts"].values()}
        assert {id for id, it in now["alerts"].items() if it["kind"] in kinds} == expected["alerts"].keys()
        assert now["book_alerts"] == expected["book_alerts"], "a breach was announced again"

    with Webhook() as hook, Watcher(tmp_path, *desk_work.WATCH_ARGUMENTS, "--notify", hook.url) as watcher:
        watcher.ready()
        shows(then["before"])
        assert hook.messages == []
        watcher.ask("ticks", plan.ticks(plan.PUBLISHED, plan.END))
        shows(then["after"])
        watcher.until(lambda: hook.messages and watcher.ask("overview")["nightly"], 300)
        metrics = surface.metrics(desk_work.text_of(watcher.port, "/metrics"), "watch")
        assert sorted(pinned("0.2", "watch") - set(metrics)) == []
    assert watcher.process.returncode == 0 and "Traceback" not in watcher.output
