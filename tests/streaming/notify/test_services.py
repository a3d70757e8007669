"""Each service that the manual names, through its real Apprise plugin, against a local stand-in."""

import email
import email.policy
import json
import socketserver
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple
from urllib.parse import urlsplit

import pytest
import requests
from apprise import NotifyBase

from bubblewatch.streaming.notify.services import MessageService
from tests.streaming.notify.desk import real_alert

LINK = "http://desk/#/story?symbol=BRK.B&id=a0"
TITLE = "BRK.B: +2.0% on 1970-11-06, bubble, +42.1% in 63 days"
SLACK = "slack://T1JJ3T3L2/A1BRTD4JD/TIiajkdnlazkcOXrIdevi7FQ"
TEAMS = "workflows://teams.invalid/3cb5ab8f/signature"
TELEGRAM = "tgram://123456789:abcdefg_hijklmnop/4242"
PAGERDUTY = "pagerduty://integrationkey@apikey"
OPSGENIE = "opsgenie://apikey"


class Request(NamedTuple):
    path: str
    body: dict


class Taken(list):
    refusal = None


@pytest.fixture
def taken(monkeypatch):
    """The plugins' addresses are fixed, so every request is turned to the stand-in before it leaves."""
    found = Taken()

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            found.append(Request(urlsplit(self.path).path, body))
            answer = json.dumps({"ok": True, "requestId": f"r{len(found)}"})
            answer = "ok" if self.path.startswith("/services/") else answer
            self.send_response(found.refusal or 200)
            self.send_header("Retry-After", "120")
            self.send_header("Content-Length", str(len(answer)))
            self.end_headers()
            self.wfile.write(answer.encode())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        request = requests.Session.request

        def to_stand_in(session, method, url, **options):
            local = urlsplit(url)._replace(scheme="http", netloc=f"127.0.0.1:{server.server_port}")
            session.trust_env = False
            return request(session, method, local.geturl(), **options)

        monkeypatch.setattr(requests.Session, "request", to_stand_in)
        monkeypatch.setattr(NotifyBase, "throttle", lambda *_, **__: None)
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield found
        server.shutdown()


def tell(desk, url, **route):
    desk.notifier({"to": url} | route)
    desk.store("BRK.B", message="BRK.B (1d bars): S&P <at>boss</at>")
    desk.wait(2)


def end(desk):
    later = real_alert().ts.replace(year=1971)
    alert = desk.store("BRK.B", kind="bubble_ended", severity="info", outcome="burst", ts=later)
    desk.wait(2)
    return alert


def test_slack_gets_plain_lines_and_the_link(desk, taken):
    tell(desk, SLACK)
    ((_, body),) = taken
    (attachment,) = body["attachments"]
    assert attachment["title"].startswith(TITLE) and "\\" not in attachment["text"]
    assert attachment["text"].replace("&amp;", "&").replace("\r", "").endswith(f"\n{LINK}")


def test_teams_gets_paragraphs_a_link_without_backslashes_and_no_mention(desk, taken):
    tell(desk, TEAMS)
    ((_, body),) = taken
    card = body["attachments"][0]["content"]
    text = card["body"][-1]["text"]
    assert text.endswith(f"\n\n[Open the desk]({LINK})") and "\\" not in text
    assert "\n" not in text.replace("\n\n", "") and "entities" not in card["msteams"]


def test_telegram_gets_valid_html(desk, taken):
    tell(desk, TELEGRAM)
    ((_, body),) = taken
    assert body["parse_mode"] == "HTML" and "S&amp;P &lt;" in body["text"] and "<br" not in body["text"]
    assert body["text"].startswith(f"<b>{TITLE}") and body["text"].endswith(LINK.replace("&", "&amp;"))


def test_pagerduty_is_paged_for_the_opening_and_the_end_resolves_it_also_after_a_restart(desk, taken):
    tell(desk, PAGERDUTY, severity="warning")
    desk.client.hset(desk.client.keys("b:{notify}:to:*")[0], "until", 0)
    desk.notifier({"to": PAGERDUTY, "severity": "warning"})
    end(desk)
    opening, ending = (it.body for it in taken)
    assert (opening["event_action"], opening["payload"]["severity"]) == ("trigger", "warning")
    assert opening["payload"]["summary"] == TITLE
    assert opening["links"] == [{"href": LINK}] and "Price" in opening["payload"]["custom_details"]["message"]
    assert (ending["event_action"], ending["dedup_key"]) == ("resolve", opening["dedup_key"])


def test_opsgenie_opens_an_alert_and_the_end_closes_it(desk, taken):
    tell(desk, OPSGENIE)
    end(desk)
    opening, ending = taken
    assert (opening.path, opening.body["priority"], ending.path) == (
        "/v2/alerts",
        "P3",
        "/v2/alerts/r1/close",
    )
    assert opening.body["description"].endswith(LINK)


@pytest.mark.parametrize("url", [PAGERDUTY, OPSGENIE])
def test_an_end_pages_no_one(desk, taken, url):
    desk.notifier({"to": url})
    assert desk.outcomes(end(desk)) == ["not_routed"] and taken == []


@pytest.mark.parametrize("url", [SLACK, TEAMS, TELEGRAM, PAGERDUTY, OPSGENIE])
def test_the_test_message_makes_a_request_and_a_rate_limit_is_obeyed(cli, desk, taken, url):
    assert cli("notify", "--to", url, "--test").code == 0 and len(taken) == 1
    assert taken[0].body.get("event_action", "trigger") == "trigger"
    taken.refusal = 429
    tell(desk, url)
    desk.wait(20)
    assert len(taken) == 2


def test_e_mail_has_the_title_as_its_subject_and_plain_lines(desk):
    letters = []

    class Smtp(socketserver.StreamRequestHandler):
        def handle(self):
            self.wfile.write(b"220 here\r\n")
            for line in self.rfile:
                if line.upper().startswith(b"DATA"):
                    self.wfile.write(b"354 go on\r\n")
                    letters.append(b"".join(iter(self.rfile.readline, b".\r\n")))
                self.wfile.write(b"221 bye\r\n" if line.upper().startswith(b"QUIT") else b"250 ok\r\n")

    with socketserver.TCPServer(("127.0.0.1", 0), Smtp) as server:
        threading.Thread(target=server.handle_request, daemon=True).start()
        tell(desk, f"mailto://127.0.0.1:{server.server_address[1]}?from=a@desk.invalid&to=b@desk.invalid")
    (letter,) = (email.message_from_bytes(it, policy=email.policy.default) for it in letters)
    assert letter["Subject"].startswith(TITLE)
    assert letter.get_body(["plain"]).get_content().splitlines()[-1] == LINK


def test_a_time_out_given_in_the_url_is_kept():
    slow, usual = (MessageService(f"json://127.0.0.1:1/{query}") for query in ("?rto=90", ""))
    assert slow.patience_seconds > 90 > usual.patience_seconds > 25
