"""The desk follows whatever happens in Redis."""

from datetime import UTC, datetime, timedelta

import pytest

from bubblewatch.cli.configuration import cached_boundaries
from bubblewatch.engine import Settings
from bubblewatch.schemas.loading import load_settings
from bubblewatch.schemas.nightly import NightlyKeys
from bubblewatch.schemas.stored_settings import store_settings
from bubblewatch.streaming.clock import now_ms
from bubblewatch.streaming.desk.mirror.loop import Mirror
from bubblewatch.streaming.desk.mirror.track_table import Selection
from bubblewatch.streaming.desk.records import Partition
from bubblewatch.streaming.desk.views import lists, stories
from bubblewatch.streaming.desk.views.feed import describe_feed
from bubblewatch.streaming.desk.views.market import overview
from bubblewatch.streaming.state.format import corrupt
from tests.servers import RedisCluster, wait_until
from tests.streaming.desk.market import Market, bubble, full_market, open_desk, prices
from tests.streaming.rig import Bench


@pytest.fixture
def market(valkey):
    market = Market(valkey, partitions=1)
    market.send({"A": bubble(), "B": prices(1, (120, 0))})
    return market


@pytest.fixture
def mirror(valkey, market):
    """Without its thread: it moves only when the test says."""
    mirror = Mirror(load_settings(None, {}, {"redis.url": valkey.url}))
    mirror.catch_up()
    return mirror


def seen(mirror, figure="bars"):
    mirror.catch_up()
    page = lists.symbols(mirror, Selection(), "symbol", False, slice(0, 100))
    return {item.symbol: getattr(item, figure) for item in page.items}


def keys(market):
    return market.benches[0].store.keys


def test_a_change_is_followed_without_another_scan(market, mirror):
    market.client.config_resetstat()
    market.send({"B": [100], "C": [5, 6]})
    assert seen(mirror) == {"A": 210, "B": 121, "C": 2}
    assert "cmdstat_hscan" not in market.client.info("commandstats")


def test_idle_symbols_go_with_or_without_a_track(market, mirror):
    market.send({"TICKED": [1]}, close_bar=False)
    wait_until(lambda: seen(mirror).get("TICKED") == 0)
    later = now_ms() + 91 * 86_400_000
    market.benches[0].feed([{"type": "clock", "ts": later}], later).save()
    wait_until(lambda: seen(mirror) == {})
    ended = stories.episodes(mirror, Selection(), ["bubble"], None, slice(0, 9)).items
    assert [(episode.symbol, episode.outcome) for episode in ended] == [("A", "dropped")]


@pytest.mark.parametrize("mishap", ["overrun", "deleted", "skipped", "null", "garbled"])
def test_a_break_in_the_changes_leads_to_a_new_scan(market, mirror, mishap):
    client, changes = market.client, keys(market).changes
    market.send({"A": [200]})
    (missed, _), *_ = client.xrevrange(changes, count=1)
    if mishap == "overrun":
        for _ in range(201):
            market.send({"B": [100]})
    elif mishap == "deleted":
        client.delete(changes)
    elif mishap == "skipped":
        client.xdel(changes, missed)
        market.send({"B": [100]})
    else:
        client.xdel(changes, missed)
        client.xadd(changes, {"number": 2, "tracks": {"null": "null", "garbled": b"[\xff"}[mishap]})
    assert seen(mirror)["A"] == 211


def test_an_older_snapshot_takes_the_desk_back_too(valkey, market, mirror):
    market.client.save()
    before = len(market.alerts)
    market.send({"C": bubble(), "B": [100]})
    assert seen(mirror) == {"A": 210, "B": 121, "C": 210}
    valkey.restart()
    assert seen(mirror) == {"A": 210, "B": 120}
    assert len(mirror.history.newest_first()) == before < len(market.alerts)
    market.client.flushall()
    assert seen(mirror) == {}
    assert mirror.history.newest_first() == []


def test_the_state_commands_show_at_once(cli, valkey, market, mirror, tmp_path):
    for command, expected in [
        (["export", tmp_path / "state"], {"A": 210, "B": 120}),
        (["reset", "--symbol", "A"], {"B": 120}),
        (["reset", "--all"], {}),
        (["import", "--force", tmp_path / "state"], {"A": 210, "B": 120}),
    ]:
        assert cli("state", *command, "--redis", valkey.url).code == 0
        assert seen(mirror) == expected


def test_a_scan_in_the_middle_of_an_import_is_not_the_last_word(valkey, market):
    row = market.client.hget(keys(market).tracks, "1d:A")
    market.client.hdel(keys(market).tracks, "1d:A")
    mirror = Mirror(load_settings(None, {}, {"redis.url": valkey.url}))
    assert seen(mirror)["A"] == 0
    market.client.hset(keys(market).tracks, "1d:A", row)
    assert seen(mirror)["A"] == 210


def test_tracks_are_read_by_the_settings_that_wrote_them(market, mirror):
    settings = Settings(bars=["1d", "1w"], desk="macro")
    changed = store_settings(settings.to_dict(), cached_boundaries(settings))
    market.benches[0].registry.put_settings(changed, replace=True)
    assert seen(mirror, "desk") == {"A": "", "B": ""}
    Bench(market.client).save()
    assert seen(mirror, "desk") == {"A": "macro", "B": "macro"}
    assert overview(mirror, Selection()).widths == ["1d", "1w"]


def test_damage_is_named_and_spares_the_rest(valkey, market):
    market.judge()
    client, stored = market.client, keys(market)
    client.hset(stored.tracks, "1d:B", b"\x07" + client.hget(stored.tracks, "1d:B")[1:])
    client.setrange(stored.window("1d:A"), 100, b"junk")
    client.xadd(stored.alerts, {"alert": b"{\xff"})
    client.hset(NightlyKeys("bubblewatch").symbols, "1d:A", "[]")
    with open_desk(valkey.url) as desk:
        first, second = desk.ready().ask("symbols", closes=5)["items"]
        assert (first["state"], second["state"], second["last_price"]) == ("bubble", "unreadable", None)
        assert desk.ask("symbol", symbol="A")["problems"] == ["Its stored recent bars cannot be read."]
        assert desk.ask("symbol", symbol="B")["problems"] == ["Its stored state cannot be read."]
        assert desk.ask("alerts")["total"] == len(market.alerts)
        assert desk.ask("overview")["market"]["unreadable"] == 1
        assert "cannot be read: 1" in desk.ask("nightly")["problem"]
        market.send({"B": [100]})
        wait_until(lambda: desk.names(state="unreadable") == [])


@pytest.mark.parametrize(
    ("damage", "words", "shown"),
    [
        (lambda client, store: store.halt(corrupt("a row")), "corrupt_state: stored state is corrupt", 2),
        (lambda client, store: client.hset(store.keys.meta, "progress", "{"), "progress is corrupt", 2),
        (lambda client, store: client.hset(store.keys.meta, "format", 99), "format 99", 0),
        (
            lambda client, store: client.hset(store.keys.meta, "settings", "gone"),
            "settings gone are missing",
            0,
        ),
        (lambda client, store: client.set(store.keys.tracks, "text"), "something other than its state", 0),
    ],
)
def test_a_partition_in_trouble_says_why(market, mirror, damage, words, shown):
    damage(market.client, market.benches[0].store)
    assert len(seen(mirror)) == shown
    feed = overview(mirror, Selection()).feed
    assert feed.state == "halted"
    assert words in feed.message


def test_redis_down_empty_filled_and_down_again(valkey):
    valkey.stop()
    with open_desk(valkey.url) as desk:
        assert valkey.address in desk.feed_in("unreachable")["message"]
        assert [desk.get(path).status_code for path in ("/healthz", "/readyz", "/api/symbols")] == [
            200,
            503,
            503,
        ]
        valkey.start()
        assert "no state yet" in desk.feed_in("empty")["message"]
        assert desk.names() == []
        Market(valkey).send({"A": bubble()})
        desk.feed_in("live")
        valkey.kill()
        assert "Showing what was last read" in desk.feed_in("unreachable")["message"]
        assert desk.names(closes=5) == desk.names("episodes") == ["A"]
        assert desk.get("/api/symbol?symbol=A").status_code == 503
        assert "bubblewatch_desk_redis_up 0" in desk.get("/metrics").text


def walk_through(desk, market):
    market.send(full_market())
    market.judge()
    wait_until(lambda: desk.ask("nightly")["last_run"] and desk.ask("alerts")["total"] == len(market.alerts))
    assert all(len(item["closes"]) == 9 for item in desk.ask("symbols", closes=9)["items"])
    assert sorted(desk.names()) == sorted(full_market())
    assert desk.ask("symbol", symbol="RISE")["status"]["episode"]["verdict"]["verdict"] == "confirmed"
    market.send({"NEW": [100]})
    wait_until(lambda: desk.ask("symbols", symbol="NEW")["items"][0]["bars"] == 38)


def test_a_user_that_may_only_read_is_enough(valkey):
    client = valkey.client()
    client.execute_command("ACL SETUSER desk on >secret ~bubblewatch:* +@read +@connection +multi +exec")
    with open_desk(
        valkey.url, {"redis.username": "desk", "redis.password": "secret", "serve.read_only": True}
    ) as desk:
        walk_through(desk.ready(), Market(valkey))
    assert client.acl_log() == []


def test_redis_cluster(tmp_path):
    with RedisCluster(tmp_path) as cluster, open_desk(cluster.url, {"redis.cluster": True}) as desk:
        walk_through(desk.ready(), Market(cluster, partitions=4))
        assert sum(node.client().dbsize() > 0 for node in cluster.nodes) > 1


@pytest.mark.parametrize(
    ("ages", "state", "words"),
    [
        ([(1, 1, 0), (2, 3000, 0)], "live", "keep up"),
        ([(1, 1, 500)], "live", "keep up"),
        ([(1, 1, 0), (1, 60, 5000)], "behind", "5,000 records behind"),
        ([(1, None, 88_000)], "behind", "88,000 records behind"),
        ([(1, 5, 88_000)], "live", "88,000 records are waiting"),
        ([(1, 119, 0)], "live", "keep up"),
        ([(1, 121, 0)], "silent", "stopped arriving"),
        ([(1, None, 0)], "silent", "no tick has arrived"),
        ([(1, 1, 0), (31, 31, 0)], "no_worker", "1 of 2 partitions"),
        ([(None, None, 0)], "no_worker", "No worker is running"),
    ],
)
def test_the_state_of_the_feed(ages, state, words):
    """Each partition's seconds since its checkpoint and since its last tick, and its lag."""
    now = datetime.now(UTC)
    partitions = [
        Partition(number, "w", *(age and now - timedelta(seconds=age) for age in times), lag)
        for number, (*times, lag) in enumerate(ages)
    ]
    feed = describe_feed(partitions, now, narrowest_bar=timedelta(minutes=1), loaded=True, outage=None)
    assert feed.state == state
    assert words in feed.message


def test_silence_is_calm_where_no_ticks_are_expected():
    now = datetime.now(UTC)
    feed = describe_feed(
        [Partition(0, "w", now, now - timedelta(hours=1), 0)],
        now,
        narrowest_bar=timedelta(minutes=1),
        loaded=True,
        outage=None,
        expects_ticks=False,
    )
    assert (feed.state, feed.expects_ticks, "No live source" in feed.message) == ("silent", False, True)
