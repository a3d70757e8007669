import time
from dataclasses import replace

import numpy as np
import pytest

from bubblewatch.cli.groups import past_of
from bubblewatch.schemas.groups import GroupKeys
from bubblewatch.streaming.groups import quorum
from bubblewatch.streaming.groups.keeper import GroupKeeper, LoadedHistory
from bubblewatch.streaming.keepers import KeeperService
from bubblewatch.streaming.notify.alert_streams import AlertStreams
from bubblewatch.streaming.worker.output.keeper_alerts import forward
from tests.engine.groups.markets import as_ticks, market
from tests.servers import wait_until
from tests.streaming.groups.service import replayed, turned


def assert_same(keeper, replay):
    assert list(keeper.groups.series) == list(replay.groups.series)
    for name, expected in replay.groups.series.items():
        points = keeper.groups.series[name].points
        for field in points.dtype.names:
            np.testing.assert_array_equal(points[field], expected.points[field], f"{name} {field}")
    stored = sorted((replace(it, from_history=False) for it in keeper.alerts), key=lambda it: it.id)
    assert stored == sorted(replay.group_alerts, key=lambda it: it.id)


def test_live_equals_replay_though_partitions_lag_and_keepers_come_and_go(service):
    prices, rng = market(), np.random.default_rng(2)
    prices.iloc[333:335, 4] = np.nan
    service.close(prices.iloc[:200])
    keepers, sent = [service.keeper(patience_seconds=3600) for _ in range(2)], [200] * 3
    turned(keepers[0])
    while min(sent) < len(prices):
        number = rng.integers(3)
        rows = slice(sent[number], sent[number] + rng.choice([1, 1, 2, 15]))
        service.close(
            prices.iloc[rows][[it for it in prices if service.bench(it) is service.benches[number]]]
        )
        sent[number] = rows.stop
        if rng.random() < 0.1:
            keepers[rng.integers(2)] = service.keeper(patience_seconds=3600)
        assert len(turned(keepers[rng.integers(2)])["all"].points) <= min(sent)
    replay = replayed(prices)
    assert {it.kind for it in replay.group_alerts} == {"broad_selloff", "broad_selloff_ended"}
    for keeper in keepers:
        turned(keeper)
        assert_same(keeper, replay)
    assert not any(it.from_history for it in keeper.alerts)
    assert [keeper.groups.context(it) for it in replay.alerts] == list(
        map(replay.groups.context, replay.alerts)
    )


def test_a_monthly_series_is_no_part_of_the_market(service):
    prices = market(days=120, crash=None)
    with_monthly = prices.assign(CPI=prices["S00"].iloc[::21])
    service.close(with_monthly)
    turned(keeper := service.keeper())
    assert_same(keeper, replayed(prices))
    assert_same(keeper, replayed(with_monthly))


def test_a_keeper_that_loses_the_race_repeats_nothing(service, monkeypatch):
    prices, (slow, quick) = market(), (service.keeper(), service.keeper())
    service.close(prices.iloc[:250])
    turned(slow)
    service.close(prices.iloc[250:])
    commit = slow._reader.store.commit
    monkeypatch.setattr(slow._reader.store, "commit", lambda *given: turned(quick) and commit(*given))
    turned(slow)
    assert_same(slow, replayed(prices))


def test_a_silent_member_is_excused_and_its_late_bar_still_counts(service, monkeypatch):
    prices, keeper = market(days=60, crash=None), service.keeper(patience_seconds=0.05)
    monkeypatch.setattr(quorum, "_LOOK_SECONDS", 0.0)
    service.close(prices.iloc[:58])
    turned(keeper)
    service.close(prices.iloc[58:59, 1:])
    assert len(turned(keeper)["all"].points) == 58
    time.sleep(0.06)
    assert len(turned(keeper)["all"].points) == 58, "its partition has not been heard from since"
    service.close({})
    assert len(turned(keeper)["all"].points) == 59
    service.close(prices.iloc[58:, :1])
    service.close(prices.iloc[59:, 1:])
    prices.iloc[58, 0] = np.nan
    assert turned(keeper)["all"].points["index"] == pytest.approx(
        replayed(prices).groups.series["all"].points["index"]
    )


def test_loaded_history_gives_the_past_and_is_no_news(service):
    prices, keeper, loading = market(days=800), service.keeper(), [True]
    keeper.history = LoadedHistory(lambda: loading[0], past_of([(as_ticks(prices.iloc[:790]), ())]))
    service.close(prices.iloc[:, :21])
    assert not turned(keeper)
    service.close(prices.iloc[:, 21:])
    loading[0] = False
    turned(keeper)
    assert_same(keeper, replayed(prices))
    assert keeper.alerts and all(it.from_history for it in keeper.alerts)


def test_the_last_definitions_given_hold_for_all_keepers(service):
    service.close(market(days=30, crash=None))
    first, unset = service.keeper(), service.keeper(members=None)
    assert list(turned(first)) == list(turned(unset)) == ["all", "Low", "Odd"]
    later = service.keeper(members={"Low": ("S00", "S01", "NONE"), "New": ("S2*",)})
    for keeper in (later, first, unset):
        assert {name: len(it.symbols) for name, it in turned(keeper).items()} == {
            "all": 24,
            "Low": 2,
            "New": 4,
        }
    assert all(len(it.points) == 30 for it in later.groups.series.values())
    assert later.warnings == ("The group Low has no prices, or only levels, for NONE.",)
    assert len(service.client.keys(GroupKeys("bubblewatch").points("*"))) == 3


def test_a_shock_keeps_the_context_of_its_moment(service):
    prices, keeper = market(days=100, crash=None), service.keeper()
    service.close(prices)
    turned(keeper)
    service.tick("2022-05-23 15:00", **(0.9 * prices.iloc[-1]).to_dict())
    time.sleep(1)
    turned(keeper)
    service.tick("2022-05-23 20:00", **(0.99 * prices.iloc[-1]).to_dict())
    service.close(market(days=102, crash=None).iloc[101:])
    reader = GroupKeeper(service.settings(), publishes=False)
    assert turned(keeper)["all"].points["move"][100] == pytest.approx(-0.01) and turned(reader)
    streams = AlertStreams(service.benches[0].registry)
    shock = next(it for it in streams.read({})[0] if it.kind == "shock" and it.symbol == "S22")
    assert reader.groups.context(shock).words == "its group (all) -10.0%"


def test_metrics_and_damage(service):
    service.close(market(days=345).iloc[100:])
    keepers = KeeperService(service.settings())
    turned(keepers.groups)
    text = keepers.metrics().decode()
    assert 'bubblewatch_group_episode_active{desk="",group="Low",kind="broad_selloff"} 1' in text
    assert 'bubblewatch_group_members{group="all"} 24' in text and "bubblewatch_groups_up 1" in text
    service.client.hset(key := GroupKeys("bubblewatch").ledger, mapping={"ledger": "?", "sequence": 99})
    keepers.groups.refresh()
    assert key in keepers.groups.problem and b"bubblewatch_groups_up 0" in keepers.metrics()
    service.client.delete(key)
    assert turned(keepers.groups)["all"].broad == -1


def test_alerts_reach_their_own_topic(rig):
    rig.configure(
        monitor={"bars": ["1d"]}, kafka={"group_alerts_topic": f"groups-{rig.settings.kafka.group}"}
    )
    rig.start_worker()
    rig.send(as_ticks(market(days=345).iloc[200:]).to_dict("records"))
    rig.drain(240)
    with GroupKeeper(rig.settings).running():
        wait_until(lambda: rig.redis.get(GroupKeys(rig.settings.redis.prefix).forwarded), 120)
    assert [(it["group"], it["kind"]) for it in rig.read("group_alerts")] == [("all", "broad_selloff")]
    assert forward(rig.redis, rig.settings) == 0 and all("symbol" in it for it in rig.read("alerts"))
