"""Prometheus and Alertmanager, each started from a configuration given as a dict or as a file's path."""

import json
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

import yaml

from tests.requirements import program
from tests.servers.lifecycle import Server
from tests.servers.waiting import wait_until

# A proxy named in the environment has no route to our loopback.
_direct = build_opener(ProxyHandler({}))


class WebServer(Server):
    def __init__(self, folder, config):
        super().__init__(folder)
        self.url = f"http://{self.address}"
        self.config = config

    def get(self, path, **parameters):
        with _direct.open(f"{self.url}{path}?{urlencode(parameters)}", timeout=10) as response:
            return response.read()

    def _answers(self):
        return bool(self.get("/-/ready"))

    def _shared_flags(self):
        path = self.config
        if isinstance(self.config, dict):
            path = self.folder / f"{type(self).__name__.lower()}.yml"
            path.write_text(yaml.safe_dump(self.config))
        return [f"--config.file={path}", f"--web.listen-address={self.address}"]


class Prometheus(WebServer):
    """It takes about five seconds to discover its targets, however short the scrape interval."""

    @classmethod
    def scraping(cls, folder, targets, *, job="bubblewatch", rule_files=(), alertmanager=None):
        """One that scrapes HOST:PORT `targets` and evaluates `rule_files` four times a second."""
        config = {
            "global": {"scrape_interval": "250ms", "evaluation_interval": "250ms"},
            "rule_files": [str(path) for path in rule_files],
            "scrape_configs": [{"job_name": job, "static_configs": [{"targets": list(targets)}]}],
        }
        if alertmanager:
            receiver = {"static_configs": [{"targets": [alertmanager.address]}]}
            config["alerting"] = {"alertmanagers": [receiver]}
        return cls(folder, config)

    def _command(self):
        storage = f"--storage.tsdb.path={self.folder / 'tsdb'}"
        # An alert that fires before Alertmanager is discovered would otherwise wait a minute to be sent.
        return [program("prometheus"), *self._shared_flags(), storage, "--rules.alert.resend-delay=1s"]

    def query(self, expression):
        """An instant vector as (labels, value) pairs. A malformed expression raises HTTPError."""
        result = json.loads(self.get("/api/v1/query", query=expression))["data"]["result"]
        return [(series["metric"], float(series["value"][1])) for series in result]

    def wait_for(self, expression, timeout=60):
        """The first result of `expression` that is not empty."""
        return wait_until(lambda: self.query(expression), timeout, expression, interval=0.2)


class Alertmanager(WebServer):
    def _command(self):
        binary = program("prometheus-alertmanager", "alertmanager")
        storage = f"--storage.path={self.folder / 'alerts'}"
        return [binary, *self._shared_flags(), storage, "--cluster.listen-address="]

    def alerts(self):
        """The alerts that it holds now, as its API gives them."""
        return json.loads(self.get("/api/v2/alerts"))
