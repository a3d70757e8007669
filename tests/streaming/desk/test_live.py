"""The stream of alerts."""

from itertools import islice

from hypothesis import given
from hypothesis import strategies as st

from bubblewatch.streaming.desk.mirror.history import EntryId, StoredAlerts, format_cursor, parse_cursor
from tests.servers import wait_until
from tests.streaming.desk.market import bubble, open_desk


def bubbles(market, names):
    return market.send({name: bubble(seed) for seed, name in enumerate(names)})


def take(events, count):
    return list(islice((event for event in events if event.get("event") == "alert"), count))


def ids(events):
    return [event["data"]["id"] for event in events]


def test_it_resumes_across_drops_and_a_restart_without_loss_or_repeats(valkey, market):
    bubbles(market, ["OLD"])
    with open_desk(valkey.url) as desk:
        with desk.events() as events:  # dropped before any alert came
            received = [next(events)]
        assert received[0]["event"] == "ready"
        expected = bubbles(market, "ABCDEF")
        assert len({market.bench(name) for name in "ABCDEF"}) == 2
        for count in (1, 3):
            with desk.events(received[-1]["id"]) as events:
                received += take(events, count)
    expected += bubbles(market, "GHIJKL")
    with open_desk(valkey.url) as desk, desk.events(received[-1]["id"]) as events:
        received += take(events, len(expected) - 4)
        expected += (last := bubbles(market, "M"))
        received += take(events, len(last))
    assert sorted(ids(received[1:])) == sorted(expected)
    for name in "ABCDEFGHIJKLM":
        own = [event for event in received[1:] if event["data"]["symbol"] == name]
        assert ids(own) == [alert.id for alert in market.alerts if alert.symbol == name]


def test_a_filtered_stream_still_moves_its_place_on(market, desk):
    with desk.events(after="v1", symbol="B", kind="bubble") as events:
        assert next(events)["event"] == "ready"
        bubbles(market, "A")
        assert list(next(events)) == ["id"]
        bubbles(market, "CB")
        assert [(it["data"]["symbol"], it["data"]["kind"]) for it in take(events, 1)] == [("B", "bubble")]


def test_a_reader_from_before_the_history_is_told_of_the_gap(valkey, market, desk):
    bubbles(market, "A")
    with desk.events(after="v1") as events:
        place = take(events, 1)[0]["id"]
    kept = market.send({"A": bubble()[::-1]})[-1]
    store = market.bench("A").store
    wait_until(lambda: desk.ask("alerts")["total"] == len(market.alerts) > 2)
    market.client.xtrim(store.keys.alerts, 1, approximate=False)
    wait_until(lambda: desk.ask("alerts")["total"] == 1)
    with open_desk(valkey.url) as restarted:
        for server in (desk, restarted):
            with server.events(place) as events:
                _, gap, alert = islice(events, 3)
            assert (gap["event"], gap["data"]) == ("gap", {"partitions": [store.number]})
            assert alert["data"]["id"] == kept


def test_stopping_the_server_ends_open_streams(valkey):
    with open_desk(valkey.url) as desk:
        reader = type(desk)(base_url=desk.base_url, trust_env=False)
        reply = reader.send(reader.build_request("GET", "/api/alerts/stream"), stream=True)
    assert reply.read().startswith(b"retry:")  # a connection that was cut would raise here


class Stub(tuple):
    episode = symbol = id = kind = None


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 2), st.integers(0, 3)), max_size=40))
def test_any_interleaving_of_writes_and_reads_gives_each_entry_once(steps):
    """The partitions' clocks need not agree, as on the nodes of a cluster."""
    history, newest, place, written, read = StoredAlerts(), {}, "v1", [], []
    for partition, pause, count in [*steps, (0, 1, 99)]:
        last = newest.get(partition, EntryId(1))
        newest[partition] = EntryId(last.milliseconds + pause, 0 if pause else last.sequence + 1)
        written.append(Stub((partition, newest[partition])))
        history.extend(partition, [(newest[partition], written[-1])])
        cursor = parse_cursor(place)
        for entry, source, alert in history.after(cursor, count):
            cursor[source] = entry
            read.append(alert)
        place = format_cursor(cursor)
    assert sorted(read, key=lambda alert: alert[0]) == sorted(written)
