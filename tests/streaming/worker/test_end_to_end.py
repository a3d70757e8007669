"""Real prices through Apache Kafka, a worker, Valkey and Prometheus."""

import signal
from pathlib import Path

from tests.servers import Prometheus
from tests.streaming.rig import Rig

RULES = Path(__file__).parents[3] / "deploy" / "prometheus" / "rules.yml"


def test_bitcoin_across_a_restart_gives_the_alerts_of_replay_and_fires_the_rule(
    apache_kafka, valkey, data, cli, tmp_path
):
    prices = data / "prices" / "BTC-USD.csv"
    expected = cli("replay", prices, "--bar", "1d", "--json").json
    opening = [alert for alert in expected["alerts"] if alert["kind"] == "bubble"][-2]
    header, *rows = prices.read_text().splitlines()
    # The restart falls inside an episode, the hardest place for it.
    middle = next(i for i, row in enumerate(rows) if row.startswith(opening["ts"][:10])) + 3
    halves = [tmp_path / name / prices.name for name in ("first", "second")]
    for half, part in zip(halves, (rows[:middle], rows[middle:]), strict=True):
        half.parent.mkdir()
        half.write_text("\n".join([header, *part]))

    with Rig(apache_kafka.address, valkey.url, tmp_path, monitor={"bars": ["1d"]}) as rig:
        first = rig.start_worker().ready()
        assert cli("publish", halves[0], "--config", rig.config, "--no-close").code == 0
        rig.drain()
        first.send_signal(signal.SIGTERM)
        assert first.exit_code() == 0

        second = rig.start_worker()
        with Prometheus.scraping(tmp_path / "prometheus", [second.address], rule_files=[RULES]) as prometheus:
            assert cli("publish", halves[1], "--config", rig.config).code == 0
            rig.drain()
            assert rig.read("alerts") == rig.stored_alerts()
            # A replay lists them by time. Live, a tick's shock may come before the bar of the day before closes.
            assert sorted(rig.read("alerts"), key=lambda alert: alert["ts"]) == expected["alerts"]
            assert [bar["index"] for bar in rig.read("bars")] == list(range(len(rows)))
            assert rig.read("dead_letters") == []
            firing = prometheus.wait_for('ALERTS{alertname="BubblewatchBubble", alertstate="firing"}')
            assert {labels["symbol"] for labels, _ in firing} == {"BTC-USD"}
            assert second.metric("bubblewatch_ticks_total") == len(rows) - middle
