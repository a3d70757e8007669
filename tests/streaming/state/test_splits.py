import pytest

from tests.streaming.market import START


def test_a_suspected_split_is_overruled_once_and_then_counts_as_a_move(rig, cli):
    def overrule(symbol):
        return cli("state", "not-a-split", symbol, "--config", rig.config)

    def send(minutes):
        price = {t: (100 + 0.01 * (t % 2)) / (4 if t >= 30 else 1) for t in minutes}
        rig.send([{"symbol": "A", "ts": START + 60_000 * t, "price": price[t]} for t in minutes])
        rig.drain()

    rig.start_worker().ready()
    send(range(35))
    assert "no state is stored" in overrule("B").err
    assert overrule("A").code == 0
    send(range(35, 40))
    assert [it["kind"] for it in rig.read("alerts")][:2] == ["suspected_split", "selloff"]
    assert rig.read("alerts")[1]["run_up"] == pytest.approx(-0.75, abs=0.01)
    assert overrule("A").code == 2 and rig.read("dead_letters") == []
