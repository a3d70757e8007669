from dataclasses import replace
from datetime import timedelta
from zoneinfo import ZoneInfo

import msgspec
import pytest

from bubblewatch.schemas.alerts import Alert
from bubblewatch.schemas.books import Position
from bubblewatch.streaming.notify.broad_moves import Folded, speaks_for
from bubblewatch.streaming.notify.decisions import DecisionStore
from bubblewatch.streaming.notify.delivery_log import read_deliveries
from bubblewatch.streaming.notify.messages import Bundle, Writer
from bubblewatch.streaming.notify.repeats import SymbolFacts, Told
from tests.engine.groups.markets import market
from tests.streaming.groups.service import replayed, turned
from tests.streaming.notify.desk import Desk
from tests.streaming.notify.webhook import Webhook


@pytest.fixture
def days(service):
    """Gives, for a route, the titles of each day's messages from the crash on. S07 also collapses by itself."""
    prices, keeper = market(days=342, crash=(330, 342)).iloc[120:], service.keeper(members={})
    prices.iloc[-3:, 7] *= 0.7
    service.close(prices.iloc[:210])
    turned(keeper)

    def run(**route):
        with Webhook() as hook:
            desk = Desk(service.client, hook)
            desk.registry = service.benches[0].registry
            desk.notifier(route)
            for day in range(210, len(prices)):
                service.close(prices.iloc[day : day + 1])
                turned(keeper)
                before = len(hook.titles)
                desk.wait(5)
                desk.now += 120
                yield hook.titles[before:]

    return run


def test_the_group_speaks_for_members_that_go_with_it(service, days):
    service.store.replace([Position("S01", 100)])
    DecisionStore(service.client, "bubblewatch").watch("S02")
    titles = [title for day in days() for title in day]
    opening = next(n for n, it in enumerate(titles) if it.startswith("Group all: broad sell-off, "))
    (opened,) = replayed(market(days=342, crash=(330, 342)).iloc[120:]).groups.series["all"].episodes
    assert titles[opening].endswith(f"% on {opened.opened_at:%Y-%m-%d}")
    later = titles[opening + 1 :]
    assert {it.partition(":")[0] for it in later} == {"S01", "S02", "S07", "Group all"}
    assert any(it.startswith("S01") and ", its group -" in it for it in later)
    assert sum(it.startswith("S07") for it in later) == 1 and any("goes on, -" in it for it in later)
    assert "with_group" in {it.outcome for _, it in read_deliveries(service.client, "bubblewatch")}


@pytest.mark.parametrize("route", [{"every_alert": True}, {"kinds": ("shock", "selloff")}])
def test_nothing_is_held_back_from_one_who_asks_for_all_or_would_not_hear_of_the_group(service, days, route):
    assert any(list(days(**route)))
    assert "with_group" not in {it.outcome for _, it in read_deliveries(service.client, "bubblewatch")}


def test_a_move_that_no_keeper_follows_silences_no_one():
    replay = replayed(market(days=342, crash=(330, 342)))
    group, alert = replay.groups.series["all"], next(it for it in replay.alerts if it.kind == "selloff")
    assert speaks_for(replay.groups, group, alert)
    assert not speaks_for(replay.groups, group, replace(alert, ts=alert.ts + timedelta(days=30)))


def test_a_further_fall_during_a_stop_is_told_though_the_index_has_come_back():
    prices = market(days=344, crash=(330, 341))
    prices.iloc[341:] = prices.iloc[341:].mul([1.06, 1.12, 1.18], axis=0)
    replay = replayed(prices)
    group, heard = replay.groups.series["all"], prices.index[337].tz_localize("UTC")
    told = Told(ts=heard, price=float(group.points["index"][337]), direction="down")
    since = [it for it in replay.alerts if it.ts > heard]
    assert group.broad < 0 and group.points["index"][-1] > 0.95 * told.price
    assert Folded(replay.groups, group, since).has_gone_further(told)
    assert not Folded(replay.groups, group, since[-1:]).has_gone_further(told)


def test_a_digest_of_many_days_names_a_symbols_largest():
    prices = market(days=342, crash=(330, 342))
    prices.iloc[332:, 7] *= 0.7
    shocks = [it for it in replayed(prices).alerts if it.symbol == "S07" and it.kind == "shock"]
    alerts = msgspec.convert(msgspec.to_builtins(shocks), tuple[Alert, ...])
    writer = Writer("", lambda _: SymbolFacts(zone=ZoneInfo("UTC")), alerts[-1].ts + timedelta(days=30))
    fall = prices["S07"].pct_change().iloc[332]
    assert writer.digest([Bundle(alerts, alerts)]).body.endswith(
        f"; also {fall:.1%} on {prices.index[332]:%Y-%m-%d}"
    )
    assert "also" not in writer.digest([Bundle(alerts[-1:], alerts[-1:])]).body
