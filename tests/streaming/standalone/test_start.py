"""A start of `watch` changes nothing that was not asked for, and other commands reach its folder."""

import shlex
import socket
import sys
import threading
from datetime import UTC, datetime, timedelta

import msgspec
import pytest

from bubblewatch.schemas.nightly import LastRun, NightlyKeys
from bubblewatch.streaming.standalone import upkeep
from tests.streaming.notify.webhook import TOKEN, Webhook
from tests.streaming.rig import Bench
from tests.streaming.standalone.watcher import Watcher, prices, surge

pytestmark = pytest.mark.timeout(900)


def test_refused_forgetful_and_changing_starts_and_the_way_back(tmp_path, cli):
    table, where = prices(["A", "B"], 400), ("--data-dir", tmp_path / "data")
    table.to_csv(tmp_path / "prices.csv")
    for name, quantity in (("old", 100), ("new", 250)):
        (tmp_path / f"{name}.csv").write_text(f"book,symbol,quantity\nGrowth,A,{quantity}\n")
    (tmp_path / "limits.toml").write_text(
        '[monitor]\ndetrend = false\n[[books.limits]]\nmatch = "Growth"\nmax_gross_exposure = 1000\n'
    )
    usual = ["prices.csv", "--positions", "old.csv"]

    def stored():
        settings = cli("state", "settings", *where, "--json").json["stored"]["monitor"]
        statuses = cli("state", "inspect", "--symbol", "B", *where, "--json").json["symbols"]
        held = [it["quantity"] for it in cli("positions", *where, "--json").json["positions"]]
        return settings["mode"], settings["detrend"], [(it["bar"], it["bars"]) for it in statuses], held

    with (
        Webhook() as hook,
        Watcher(tmp_path, *usual, "--config", "limits.toml", "--detrend", "--notify", hook.url) as first,
    ):
        first.ready().ask("ticks", surge(table, "B"))
        first.until(lambda: first.ask("stories")["total"] and first.ask("books")["alerts"])
        assert cli("positions", tmp_path / "new.csv", *where).code == 0
        first.until(lambda: stored()[2] == [("1d", 428)])
    before = stored()
    assert before == ("robust", True, [("1d", 428)], [250])

    with socket.create_server(("127.0.0.1", 0)) as taken:
        for arguments, cause in (
            ([tmp_path / "prices.csv", "--bar", "1h"], "too sparse"),
            (["--mode", "classic", "--port", taken.getsockname()[1]], "in use"),
        ):
            outcome = cli("watch", *arguments, *where)
            assert (outcome.code, cause in outcome.err, stored()) == (2, True, before)

    (tmp_path / "later.csv").write_text("symbol,date,price\nC,2020-01-06,1\nC,2020-01-07,1.01\n")
    assert cli("publish", tmp_path / "later.csv", *where).code == 0
    with Watcher(tmp_path, *usual) as second:
        second.ready().until(lambda: second.ask("symbols")["total"] == 3 and second.ask("books")["books"])
        assert stored() == before and second.ask("stories")["total"] == 1
        assert [it["kind"] for it in second.ask("books")["alerts"] if "limit" in it["kind"]] == ["book_limit"]
        assert any("NO ONE IS NOTIFIED" in it["text"] for it in second.ask("overview")["notices"])
    for words in ("Keeping --config", "--detrend from the last start", "NO ONE IS", "old.csv is unchanged"):
        assert words in second.output
    assert TOKEN not in second.output + (tmp_path / "data" / "last-start.json").read_text()

    with Watcher(tmp_path, "--bar", "1h") as third:
        third.ready().until(lambda: stored()[2] == [])
    assert "DROPS the bars of 1d" in third.output
    way_back = shlex.split(third.output.partition("To go back")[2].split("`")[1])
    assert cli(*way_back[1:]).code == 0 and stored() == before


def test_a_folder_that_is_none_of_watch_is_refused_and_not_made(cli, tmp_path):
    outcome = cli("state", "inspect", "--data-dir", tmp_path / "none")
    assert (outcome.code, "not a folder of" in outcome.err, (tmp_path / "none").exists()) == (2, True, False)


def test_a_nightly_run_that_fails_is_not_done_and_is_tried_again(valkey, tmp_path, monkeypatch):
    monkeypatch.setattr(upkeep, "FIRST_NIGHT", timedelta(0))
    monkeypatch.setattr(upkeep, "FIRST_RETRY", timedelta(0))
    bench, stop = Bench(valkey.client(), bars=["1d"]), threading.Event()
    script = tmp_path / "night.py"
    runs = upkeep.NightlyRuns(bench.registry, tmp_path, [sys.executable, str(script)], {})
    runs.take_turn(stop)
    assert runs.schedule.next_at is None
    bench.feed([[{"symbol": "A", "ts": day * 86_400_000, "price": 1} for day in range(3)]]).save()

    def recording(error):
        run = LastRun(
            success=not error, findings=1, duration_seconds=1, finished_at=datetime.now(UTC), error=error
        )
        key, value = NightlyKeys("bubblewatch").last_run, msgspec.json.encode(run)
        return f"import redis; redis.from_url({valkey.url!r}).set({key!r}, {value!r}); exit(1)"

    for source, cause in (
        ("raise MemoryError('no room')", "MemoryError: no room"),
        ("import os; os.kill(os.getpid(), 9)", "it was killed by signal 9"),
        (recording("a part failed"), "a part failed"),
    ):
        script.write_text(source)
        runs.take_turn(stop)
        assert runs.schedule.failure == cause and runs.schedule.next_at <= datetime.now(UTC)
    script.write_text(recording(None))
    runs.take_turn(stop)
    assert runs.schedule.failure is None and runs.schedule.next_at > datetime.now(UTC)
