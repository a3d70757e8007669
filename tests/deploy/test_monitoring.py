"""A real worker and desk, scraped by Prometheus and routed by Alertmanager to a webhook on loopback.

The configurations are the shipped ones, with other addresses and shorter waits.
"""

import json
import re
import secrets
import subprocess
import sys
import threading
from contextlib import contextmanager
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import urlsplit

import msgspec
import numpy as np
import pytest
import yaml

from bubblewatch.cli.configuration import cached_boundaries
from bubblewatch.engine import Monitor, Settings
from bubblewatch.schemas.nightly import LastRun, NightlyKeys
from bubblewatch.streaming.standalone.servers import LOOPBACK, ServerProcess, free_port
from tests.requirements import program
from tests.servers import Alertmanager, Prometheus, Valkey, wait_until
from tests.streaming.rig import Rig

DEPLOY = Path(__file__).parents[2] / "deploy"
RULES = DEPLOY / "prometheus" / "rules.yml"
ROUTING = DEPLOY / "alertmanager" / "alertmanager.yml"
DASHBOARD = json.loads((DEPLOY / "grafana" / "bubblewatch.json").read_text())
ODD = '<b>"é"\\{{ 1 }}'
# Each symbol's direction, and the last alert that its prices raise.
MARKET = {
    "HOTUSDT": (1, "escalated"),
    "WARMUSDT": (1, "bubble"),
    ODD: (1, "bubble"),
    "SINKING": (-1, "escalated"),
}
PROFILES = [{"match": "*USDT", "desk": "crypto"}, {"match": "WARY", "min_epm": 1e6}]


def ticks_of(symbol, steps):
    prices = 100 * np.exp(np.cumsum(steps))
    return [
        {"symbol": symbol, "ts": 1_700_000_000_000 + 60_000 * i, "price": p}
        for i, p in enumerate(prices.tolist())
    ]


def running_away(symbol, direction, last_alert):
    noise = np.random.default_rng(1).normal(0, 0.002, 260)
    ticks = ticks_of(symbol, noise + direction * np.r_[np.zeros(140), np.linspace(0, 0.01, 120)])
    monitor = Monitor(boundaries=cached_boundaries(Settings()))
    for count, tick in enumerate(ticks, 1):
        if last_alert in [alert.kind for alert in monitor.update(**tick)]:
            return ticks[:count]
    raise AssertionError(f"{symbol} never raises {last_alert}")


@contextmanager
def webhook():
    """Yields its address, and a list that fills with (receiver, alert)."""
    received = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            received.extend((self.path.lstrip("/"), alert) for alert in body["alerts"])
            self.send_response(200)
            self.end_headers()

    with ThreadingHTTPServer((LOOPBACK, 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield f"{LOOPBACK}:{server.server_port}", received
        finally:
            server.shutdown()


def routing_to(address):
    config = yaml.safe_load(re.sub(r"(group_wait|group_interval): \w+", r"\1: 1s", ROUTING.read_text()))
    for receiver in config["receivers"]:
        hooks = receiver["webhook_configs"]
        assert receiver.keys() == {"name", "webhook_configs"}, "only webhooks can be pointed at this test"
        for hook in hooks:
            hook["url"] = f"http://{address}{urlsplit(hook['url']).path}"
    return config


def scraping(addresses, alertmanager, token):
    config = yaml.safe_load((DEPLOY / "prometheus" / "prometheus.yml").read_text())
    config["global"] = dict.fromkeys(config["global"], "250ms")
    config["rule_files"] = [str(RULES.parent / file) for file in config["rule_files"]]
    config["alerting"]["alertmanagers"] = [{"static_configs": [{"targets": [alertmanager.address]}]}]
    config["scrape_configs"] = [job for job in config["scrape_configs"] if job["job_name"] in addresses]
    for job in config["scrape_configs"]:
        job.pop("dns_sd_configs", None)
        job["static_configs"] = [{"targets": [addresses[job["job_name"]]]}]
        if "authorization" in job:
            job["authorization"]["credentials_file"] = str(token)
    return config


@pytest.fixture(scope="module")
def stack(kafka, tmp_path_factory):
    folder = tmp_path_factory.mktemp("stack")
    token = folder / "token"
    token.write_text(secrets.token_hex(16))
    records = [running_away(symbol, *course) for symbol, course in MARKET.items()]
    records.append(ticks_of("WARY", np.tile([0.01, -0.0099], 150)))
    failed = LastRun(success=False, findings=0, duration_seconds=1, finished_at=datetime.now(UTC), error="x")
    with Valkey(folder) as valkey, Rig(kafka.address, valkey.url, folder, symbols=PROFILES) as rig:
        rig.redis.set(NightlyKeys(rig.settings.redis.prefix).last_run, msgspec.json.encode(failed))
        worker, port = rig.start_worker(), free_port()
        flags = ["--config", rig.config, "--port", str(port), "--token-file", token]
        rig.callback(
            ServerProcess(
                [sys.executable, "-m", "bubblewatch.cli", "serve", *flags], folder / "desk.log"
            ).kill
        )
        addresses = {"bubblewatch": worker.address, "bubblewatch-desk": f"{LOOPBACK}:{port}"}
        hook, received = rig.enter_context(webhook())
        alertmanager = rig.enter_context(Alertmanager(folder, routing_to(hook)))
        worker.ready()
        prometheus = rig.enter_context(Prometheus(folder, scraping(addresses, alertmanager, token)))
        prometheus.wait_for("bubblewatch_ready == 1")  # rates need a scrape from before the ticks
        rig.send(records)
        yield SimpleNamespace(prometheus=prometheus, alertmanager=alertmanager, received=received)


def test_alerts_reach_their_desk_and_only_critical_ones_page(stack):
    def delivered():
        return {
            (to, it["labels"]["alertname"], it["labels"].get("symbol")) for to, it in stack.received.copy()
        }

    expected = {
        ("crypto-page", "BubblewatchBubble", "HOTUSDT"),
        ("crypto-notice", "BubblewatchBubble", "WARMUSDT"),
        ("desk-notice", "BubblewatchBubble", ODD),
        ("desk-page", "BubblewatchCrash", "SINKING"),
        ("desk-notice", "BubblewatchRiskLimit", "WARY"),
        ("operations-notice", "BubblewatchNightlyFailed", None),
    }
    wait_until(lambda: delivered() >= expected, 60, "every notification")
    assert delivered() == expected
    # The escalated episodes' warnings did fire: it is Alertmanager that held them back.
    held = [alert["labels"] for alert in stack.alertmanager.alerts() if alert["status"]["inhibitedBy"]]
    assert sorted((it["symbol"], it["severity"]) for it in held) == [
        ("HOTUSDT", "warning"),
        ("SINKING", "warning"),
    ]
    summary = next(
        it["annotations"]["summary"] for _, it in stack.received if it["labels"].get("symbol") == ODD
    )
    assert summary == f"{json.dumps(ODD, ensure_ascii=False)} is running away upwards on 1m bars."


def test_every_query_of_the_dashboard_has_data(stack):
    (variable,) = (it for it in DASHBOARD["templating"]["list"] if it["type"] == "query")
    metric, label = re.fullmatch(r"label_values\((\w+), (\w+)\)", variable["query"]).groups()
    stack.prometheus.wait_for(f"count({metric}) == {len(MARKET) + 1}")
    assert {labels[label] for labels, _ in stack.prometheus.query(metric)} == {*MARKET, "WARY"}
    targets = [target for panel in DASHBOARD["panels"] for target in panel.get("targets", [])]
    assert targets
    for target in targets:
        query = target["expr"].replace("$__rate_interval", "5m").replace("$symbol", "(HOTUSDT|WARY)")
        # A quantile of nothing is NaN, which no comparison passes.
        for labels, _ in stack.prometheus.wait_for(f"({query}) > -Inf", timeout=10):
            assert set(re.findall(r"{{(\w+)}}", target.get("legendFormat", ""))) <= labels.keys(), query


def test_rules_and_dashboard_name_only_metrics_that_exist(stack):
    stack.prometheus.wait_for("bubblewatch_nightly_success")
    declared = json.loads(stack.prometheus.get("/api/v1/metadata"))["data"]
    used = re.findall(r"\bbubblewatch_\w+", RULES.read_text() + json.dumps(DASHBOARD))
    assert {name.removesuffix("_bucket") for name in used} <= declared.keys()


@pytest.mark.parametrize(
    ("labels", "receiver"),
    [
        ("audience=desk severity=critical desk=energy", "desk-page"),
        ("audience=desk severity=warning desk=energy", "desk-notice"),
        ("audience=operations severity=critical", "operations-page"),
        ("audience=operations severity=warning", "operations-notice"),
    ],
)
def test_a_desk_without_a_route_and_operations_are_served(labels, receiver):
    command = [program("amtool"), "config", "routes", "test", f"--config.file={ROUTING}", *labels.split()]
    assert subprocess.check_output(command, text=True).split() == [receiver]


@pytest.mark.parametrize(
    ("alerts", "reported"),
    [
        (["NoWorkers", "WorkerDown:warning", "FeedSilent", "DeskDown:warning"], ["DeskDown", "NoWorkers"]),
        (["DependencyDown", "FeedSilent", "PartitionsUnowned", "Lag::0"], ["DependencyDown"]),
        (["FeedSilent", "FeedStale:warning:0"], ["FeedSilent"]),
        (["PartitionHalted::0", "Lag::0", "FeedStale:warning:0", "Lag::1"], ["Lag", "PartitionHalted"]),
        (["Lag::0", "Lag:warning:0", "Lag:warning:1"], ["Lag", "Lag"]),
    ],
)
def test_a_cause_is_reported_without_its_symptoms(tmp_path, alerts, reported):
    """Alerts are written NAME:SEVERITY:PARTITION, and are critical unless they say otherwise."""
    with webhook() as (hook, _), Alertmanager(tmp_path, routing_to(hook)) as alertmanager:
        for alert in alerts:
            name, severity, partition, *_ = [*alert.split(":"), "", ""]
            assert f"alert: Bubblewatch{name}\n" in RULES.read_text()
            labels = [
                f"alertname=Bubblewatch{name}",
                f"severity={severity or 'critical'}",
                f"partition={partition}",
            ]
            add = [program("amtool"), "alert", "add", f"--alertmanager.url={alertmanager.url}", *labels]
            subprocess.run(add, check=True)

        def active():
            shown = (it for it in alertmanager.alerts() if not it["status"]["inhibitedBy"])
            return sorted(it["labels"]["alertname"].removeprefix("Bubblewatch") for it in shown)

        wait_until(lambda: active() == reported, 10, f"only {reported}")


def test_the_market_hours_in_the_docs_fit_the_routing(tmp_path):
    (example,) = re.findall(
        r"```yaml\n(.*?)```", (DEPLOY.parent / "docs" / "deployment.md").read_text(), re.S
    )
    hours, config = yaml.safe_load(example), yaml.safe_load(ROUTING.read_text())
    config["route"]["routes"][:0] = hours.pop("route")["routes"]
    (tmp_path / "hours.yml").write_text(yaml.safe_dump(config | hours))
    subprocess.run([program("amtool"), "check-config", tmp_path / "hours.yml"], check=True)
