"""Who gets in, and the `serve` command."""

import re
import signal
import subprocess
import sys
import time

import pytest

from bubblewatch.streaming.desk import access
from tests.servers import Valkey
from tests.streaming.desk.market import Desk, open_desk

TOKEN = "correct-horse-battery"
BEARER = {"Authorization": f"Bearer {TOKEN}"}


def test_without_a_token_only_local_names_are_answered(desk):
    def status(host):
        return desk.get("/api/overview", headers={"Host": host}).status_code

    assert set(map(status, ["localhost:80", "LOCALHOST", "127.0.0.1:1", "[::1]:8080", "desk.localhost"])) == {
        200
    }
    foreign = [
        "rebound.example",
        "localhost.example:80",
        "127.0.0.1.example",
        "localhost@x.example",
        "notlocalhost",
    ]
    assert set(map(status, foreign)) == {403}


def test_a_token_guards_the_data_but_not_the_probes(valkey):
    with open_desk(valkey.url, {"serve.token": TOKEN}) as desk:
        document = desk.ready().get("/openapi.json").json()
        assert document["security"] == [{"token": []}]
        for path in [*document["paths"], "/metrics", "/%61pi/overview"]:
            assert desk.get(path, params={"token": TOKEN}).status_code == 401
        for wrong in (f"Bearer {TOKEN}x", f"Basic {TOKEN}", "Bearer", b"Bearer \xe9"):
            assert desk.post("/api/session", headers={"Authorization": wrong}).status_code == 401
        assert {desk.get(path).status_code for path in ("/", "/static/main.js", "/healthz")} == {200}
        assert desk.get("/metrics", headers=BEARER | {"Host": "desk.example"}).status_code == 200


def test_a_session_holds_no_token_and_ends_with_its_time_or_its_token(valkey):
    with open_desk(valkey.url, {"serve.token": TOKEN}) as desk:
        cookie = desk.post("/api/session", headers=BEARER).headers["set-cookie"]
        assert TOKEN not in cookie
        assert {"HttpOnly", "SameSite=strict"} <= set(cookie.split("; "))
        assert desk.get("/api/overview").status_code == 200
        name, value = cookie.partition(";")[0].split("=")
        desk.cookies.clear()
        expiry = int(value.partition(".")[0])
        assert expiry == pytest.approx(time.time() + access.SESSION_SECONDS, abs=60)
        for refused in (f"9{value}", "", access._session(TOKEN, "1"), access._session("other", str(expiry))):
            assert desk.get("/api/overview", headers={"Cookie": f"{name}={refused}"}).status_code == 401


@pytest.mark.parametrize("proxy", ["Basic dXNlcjpwYXNz", "Bearer the-proxys-own"])
def test_a_proxys_own_authorization_spoils_neither_signing_in_nor_a_session(valkey, proxy):
    with open_desk(valkey.url, {"serve.token": TOKEN}) as desk:
        desk.headers["Authorization"] = proxy
        assert desk.get("/api/overview").status_code == 401
        assert desk.post("/api/session", headers={"X-Bubblewatch-Token": "guess"}).status_code == 401
        assert desk.post("/api/session", headers={"X-Bubblewatch-Token": TOKEN}).status_code == 204
        assert desk.get("/api/overview").status_code == 200


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--host", "0.0.0.0"], "serving on 0.0.0.0 needs a token"),
        (["--host", ""], "serving on every address needs a token"),
        (["--token-file", "{folder}/absent"], "cannot read serve.token_file"),
        (["--token-file", "{folder}/blank"], "not empty"),
        (["--port", "{port}"], "the port is in use"),
        (["--port", "70000"], "serve.port"),
        (["--redis", "http://{address}"], "redis.url must be like"),
    ],
)
def test_what_cannot_be_served_is_one_clear_error(cli, valkey, tmp_path, flags, words):
    (tmp_path / "blank").write_text("\n")
    flags = [flag.format(folder=tmp_path, port=valkey.port, address=valkey.address) for flag in flags]
    outcome = cli("serve", "--redis", valkey.url, "--port", 0, *flags)
    assert outcome.code == 2
    assert words in outcome.err


def test_the_command_serves_until_stopped_and_shows_no_secret(tmp_path):
    (tmp_path / "token").write_text(f"{TOKEN}\r\n")
    with Valkey(tmp_path / "valkey", password="hunter2") as valkey:
        command = [sys.executable, "-m", "bubblewatch.cli", "serve", "--redis", valkey.url, "--port", "0"]
        process = subprocess.Popen(
            [*command, "--token-file", tmp_path / "token"], stderr=subprocess.PIPE, text=True
        )
        try:
            address = re.search(r"http://\S+", process.stderr.readline())[0]
            with Desk(base_url=address, headers=BEARER, trust_env=False) as desk:
                desk.feed_in("empty")
                desk.get(f"/api/nowhere?token={TOKEN}")
                valkey.stop()
                message = desk.feed_in("unreachable")["message"]
            process.send_signal(signal.SIGTERM)
            logs = process.communicate(timeout=20)[1]
        finally:
            process.kill()
    assert process.returncode == 0
    assert valkey.address in logs
    assert not re.search(f"{TOKEN}|hunter2|Traceback", logs + message)


def test_an_edited_token_file_counts_at_once_and_an_empty_one_lets_nobody_in(valkey, tmp_path):
    (file := tmp_path / "token").write_text(TOKEN)
    with open_desk(valkey.url, {"serve.token_file": str(file)}) as desk:
        desk.ready().post("/api/session", headers=BEARER)
        with desk.events() as events:
            assert next(events)["event"] == "ready"
            file.write_text("another")
            assert list(events) == []
        assert desk.get("/api/overview", headers=BEARER).status_code == 401
        assert desk.get("/api/overview", headers={"Authorization": "Bearer another"}).status_code == 200
        file.write_text("")
        assert desk.get("/api/overview", headers={"Authorization": "Bearer"}).status_code == 503
