"""The Slack and e-mail examples, sent by a real Alertmanager to stand-ins on loopback."""

import email
import email.policy
import json
import socketserver
import subprocess
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler
from pathlib import Path

import yaml

from bubblewatch.streaming.standalone.servers import LOOPBACK
from tests.requirements import program
from tests.servers import Alertmanager, wait_until

FOLDER = Path(__file__).parents[2] / "deploy" / "alertmanager"
SYMBOL, FACTS = "<!channel> A&B", "Price 347.51. Runup +153.7% since 2021-01-12 00:00 UTC."
LINK = "http://127.0.0.1:8080/#/symbol?symbol=%3C%21channel%3E+A%26B&width=1d"


class Slack(BaseHTTPRequestHandler):
    def do_POST(self):
        self.server.received.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
        self.wfile.write(b"HTTP/1.0 200 OK\r\n\r\nok")


class Mail(socketserver.StreamRequestHandler):
    def handle(self):
        self.wfile.write(b"220 here\r\n")
        for line in self.rfile:
            if line.startswith(b"DATA"):
                self.wfile.write(b"354 go on\r\n")
                content = b"".join(iter(self.rfile.readline, b".\r\n"))
                self.server.received.append(email.message_from_bytes(content, policy=email.policy.default))
            self.wfile.write(b"221 bye\r\n" if line.startswith(b"QUIT") else b"250 ok\r\n")


@contextmanager
def listening(handler):
    with socketserver.ThreadingTCPServer((LOOPBACK, 0), handler) as server:
        server.received, server.daemon_threads = [], True
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield f"{LOOPBACK}:{server.server_address[1]}", server.received
        finally:
            server.shutdown()


def test_both_carry_the_facts_and_the_link_and_a_symbol_stays_text(tmp_path):
    config = yaml.safe_load((FOLDER / "slack-and-email.yml").read_text())
    config["templates"] = [str(FOLDER / name) for name in config["templates"]]
    both = config["receivers"][0] | config["receivers"][1]
    config |= {"receivers": [both], "route": {"receiver": both["name"], "group_wait": "0s"}}
    with listening(Slack) as (slack, posts), listening(Mail) as (mail, letters):
        both["slack_configs"][0]["api_url"] = f"http://{slack}"
        both["email_configs"][0] |= {"smarthost": mail, "require_tls": False}
        with Alertmanager(tmp_path, config) as alertmanager:
            add = [
                program("amtool"),
                "alert",
                "add",
                f"--alertmanager.url={alertmanager.url}",
                "BubblewatchRunup",
            ]
            texts = [f"--annotation=summary={SYMBOL} has risen.", f"--annotation=facts={FACTS}"]
            subprocess.run([*add, f"symbol={SYMBOL}", "bar=1d", *texts], check=True)
            wait_until(lambda: posts and letters, 60, "both messages")
    text = posts[0]["attachments"][0]["text"]
    assert text == f"&lt;!channel&gt; A&amp;B has risen. {FACTS} <{LINK}|Chart>\n"
    assert letters[0]["Subject"] == "bubblewatch: 1 open"
    assert letters[0].get_body().get_content().split() == f"{SYMBOL} has risen. {FACTS} {LINK}".split()
