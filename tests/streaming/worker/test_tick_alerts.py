"""Sizes, shocks, levels and the session's close, through records and stored state."""

import json
from base64 import b64decode

import numpy as np
import pytest

from bubblewatch.cli.configuration import cached_boundaries
from bubblewatch.engine import Settings
from bubblewatch.engine.ticks.levels import levels_of
from bubblewatch.schemas.ticks import Forget, History, RemoveLevel, SessionClose, SetLevel, Tick
from bubblewatch.streaming.state.keys import track_field
from bubblewatch.streaming.state.maintenance.downgrading import downgrade
from bubblewatch.streaming.state.reader import PartitionReader
from bubblewatch.streaming.state.settings_change import compare_settings
from tests.engine.driving import DAY, HOUR, MINUTE, START, calm, priced, times
from tests.streaming.rig import Bench

CLOSES = priced(calm(200))[:-1]
HISTORY = History(
    "A",
    "1d",
    (times(200, DAY) + 21 * HOUR).tolist(),
    (100 * CLOSES / CLOSES[-1]).tolist(),
    volumes=[1000.0] * 200,
)
TODAY = START + 200 * DAY + 15 * HOUR
NOW = TODAY + HOUR


@pytest.fixture
def client(valkey):
    with valkey.client() as opened:
        yield opened


@pytest.fixture
def bench(client):
    bench = Bench(client, bars=["1d"], move_sensitivity=0).feed([HISTORY], NOW)
    bench.save()
    return bench


def published(checkpoint, topic):
    outgoing = checkpoint.outgoing
    records = [*outgoing.unsent, *outgoing.bar_records(0, len(outgoing.symbols))]
    return [json.loads(record.value) for record in records if record.topic == topic]


def restarted(client, *records):
    return Bench(client).feed(records, NOW).save()


def levels(bench):
    table = bench.partition.pipeline.table
    return [(it.id, it.price) for it in levels_of(table.screens[table.slots["A"]], "A")]


def test_a_shock_reaches_the_topic_with_its_figures_and_a_restart_repeats_none(client, bench):
    [alert] = published(bench.feed([Tick("A", TODAY, 90, 500)], NOW).save(), "alerts")
    assert (alert["kind"], alert["volume_ratio"], alert["day_move"]) == ("shock", 0.5, pytest.approx(-0.1))
    assert restarted(client, Tick("A", TODAY + MINUTE, 89)).alerts == []
    assert [it.price for it in restarted(client, Tick("A", TODAY + 2 * MINUTE, 80)).alerts] == [80]


def test_a_level_survives_a_restart_and_fires_once(client, bench):
    wanted = [SetLevel("A", 7, above=101), SetLevel("A", 8, below=99), SetLevel("A", 7, above=102)]
    saved = bench.feed([*wanted, RemoveLevel("A", 8), RemoveLevel("nobody", 1)], NOW).save()
    assert list(bench.partition.pipeline.table.slots) == ["A"] and saved.departed == ["nobody"]
    [alert] = restarted(
        client, Tick("A", TODAY, 98), Tick("A", TODAY + 1, 101.5), Tick("A", TODAY + 2, 103)
    ).alerts
    assert (alert.kind, alert.level, alert.level_id, alert.price) == ("level", 102, 7, 103)
    assert restarted(client, Tick("A", TODAY + 3, 104)).alerts == []


def test_what_is_no_level_and_no_tick_is_a_dead_letter_and_moves_no_price(bench):
    tick = {"symbol": "A", "ts": TODAY, "price": 50.5}
    newer, known = tick | {"type": "stop_order"}, tick | {"type": "level"}
    checkpoint = bench.feed([SetLevel("A", 1), known, newer, [newer, known], {"type": "halt"}], NOW).save()
    reasons = sorted(it["reason"] for it in published(checkpoint, "dead_letters"))
    assert reasons == ["invalid_level", "malformed", *["unknown_type"] * 4]
    assert checkpoint.counts["ticks",] == 0 and checkpoint.alerts == []


def test_the_sessions_close_publishes_the_days_bar_with_its_volume(client, bench):
    ticks = [Tick("A", TODAY, 100, 2), Tick("A", TODAY + 1, 101), Tick("A", TODAY + 2, 100.5, 0.5)]
    assert published(bench.feed([*ticks, SessionClose("A", TODAY + MINUTE)], TODAY + 2).save(), "bars") == []
    [bar] = published(restarted(client, {"type": "clock", "ts": NOW}), "bars")
    assert (bar["close"], bar["volume"], bar["revision"]) == (100.5, 2.5, 1)
    [window] = PartitionReader(client, bench.registry.keys, 0).windows([track_field("1d", "A")], 256).windows
    assert window["volume"][-2:].tolist() == [1000, 2.5]


def test_a_size_stays_with_a_tick_that_is_forwarded_or_refused(client, bench):
    [forwarded] = published(Bench(client, number=1).feed([Tick("A", TODAY, 100, 3)], NOW).save(), "ticks")
    assert forwarded == [{"symbol": "A", "ts": TODAY, "price": 100, "size": 3}]
    bench.feed([Tick("A", TODAY, 1, 4)], NOW).save()
    [letter] = published(bench.feed([Tick("A", TODAY + 1, 100)], NOW).save(), "dead_letters")
    assert json.loads(b64decode(letter["value"]))["size"] == 4


def test_a_forgotten_symbol_starts_afresh_and_may_keep_its_levels(client, bench):
    halved = History("A", "1d", HISTORY.ts, [close / 2 for close in HISTORY.closes])
    bench.feed(
        [SetLevel("A", 7, above=110), Tick("A", TODAY, 100), Forget("A", keep_levels=True, split=2), halved],
        NOW,
    ).save()
    again = Bench(client)
    assert levels(again) == [(7, 55)] and again.feed([Tick("A", TODAY + 1, 50.1)], NOW).save().alerts == []
    again.feed([Forget("A"), Tick("B", TODAY, 1), Tick("A", TODAY + 2, 7)], NOW).save()
    assert levels(last := Bench(client)) == [] and last.partition.pipeline.status(0, 0).bars == 0


@pytest.mark.parametrize("earlier", [1, 2])
def test_state_of_an_earlier_format_has_shocks_at_once_and_no_volumes(client, bench, earlier, monkeypatch):
    bench.feed([Tick("A", TODAY, 100.2, 5)], NOW).save()
    monkeypatch.setattr("bubblewatch.streaming.state.maintenance.downgrading._QUIET_MS", 0)
    downgrade(bench.registry, earlier)
    checkpoint = restarted(client, Tick("A", TODAY + 1, 90), SessionClose("A", TODAY + MINUTE))
    shock = checkpoint.alerts[0]
    assert (shock.kind, shock.previous_close, shock.volume_ratio) == ("shock", pytest.approx(100), None)
    assert 9 < shock.usual_days < 12 and [it["volume"] for it in published(checkpoint, "bars")] == [None]
    [window] = PartitionReader(client, bench.registry.keys, 0).windows([track_field("1d", "A")], 256).windows
    assert len(window) == 201 and np.isnan(window["volume"]).all()


def test_a_new_sensitivity_counts_from_the_next_tick(client, bench):
    bench.feed([Tick("A", TODAY, 100)], NOW).save()
    compare_settings(
        bench.registry, Settings(bars=["1d"], move_sensitivity=0, shock_sensitivity=3), cached_boundaries
    )
    assert [it.kind for it in restarted(client, Tick("A", TODAY + 1, 97.5)).alerts] == ["shock"]
