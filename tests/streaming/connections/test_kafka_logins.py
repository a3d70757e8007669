"""OAUTHBEARER on a broker that takes unsigned tokens. The token service is a stand-in."""

import json
import time
from base64 import b64encode, urlsafe_b64encode
from contextlib import closing

import pytest

from bubblewatch.schemas.errors import SettingsError
from bubblewatch.schemas.sections.kafka import KafkaSettings
from bubblewatch.streaming.connections import UnreachableError, kafka_logins, kafka_producer
from bubblewatch.streaming.connections.kafka_logins import login_options
from tests.servers.web import answering

OAUTH = {"security_protocol": "SASL_PLAINTEXT", "sasl_mechanism": "OAUTHBEARER"}


def token_of(name):
    parts = ({"alg": "none"}, {"sub": name, "iat": int(time.time()) - 5, "exp": int(time.time()) + 900})
    return "".join(urlsafe_b64encode(json.dumps(it).encode()).decode().rstrip("=") + "." for it in parts)


@pytest.mark.parametrize("source", ["service", "file"])
def test_a_token_logs_in(source, apache_kafka, tmp_path):
    guest, topic, asked = apache_kafka.guest(), apache_kafka.create_topic(), []
    guest.allow("Write", topic=topic)

    def grant(_, headers, body):
        asked.append((headers["Authorization"], body))
        return 200, {"access_token": token_of(guest.name), "expires_in": "900"}

    (tmp_path / "token").write_text(token_of(guest.name) + "\n")
    with answering(grant) as url:
        service = {"token_url": url, "username": "id", "password": "a b", "token_scope": "kafka"}
        given = service if source == "service" else {"token_file": str(tmp_path / "token")}
        settings = KafkaSettings(guest.settings["servers"], **OAUTH, **given, token_extensions=("pool=a=b",))
        for offset in range(2):
            with closing(kafka_producer(settings)) as producer:
                assert producer.send(topic, b"tick").get(60).offset == offset
    request = (f"Basic {b64encode(b'id:a+b').decode()}", b"grant_type=client_credentials&scope=kafka")
    assert asked == [request] * (source == "service")


def test_a_token_is_renewed_at_half_its_life_and_outlasts_an_outage_of_the_service(monkeypatch):
    replies = [(200, {"access_token": "first", "expires_in": 100}), (200, {"access_token": "second"})]
    real, passed = time.monotonic, 0
    monkeypatch.setattr(kafka_logins, "time", type("Clock", (), {"monotonic": lambda: real() + passed}))
    with answering(lambda *_: replies.pop(0) if replies else (401, {})) as url:
        settings = KafkaSettings(**OAUTH, token_url=url, username="id", password="s3cret")
        for passed, expected in ((0, "first"), (10, "first"), (60, "second"), (260, "second")):  # noqa: B007
            assert login_options(settings)["sasl_oauth_token_provider"].token() == expected
        passed = 1000
        with pytest.raises(UnreachableError, match=r"gave no token: HTTP Error 401: Unauthorized$"):
            login_options(settings)


@pytest.mark.parametrize(
    ("protocol", "mechanism", "words"),
    [
        ("SASL_SSL", "OAUTHBEARER", "token_url or kafka.token_file"),
        ("SASL_PLAINTEXT", "AWS_MSK_IAM", "SASL_SSL"),
        ("SASL_SSL", "AWS_MSK_IAM", r"bubblewatch\[aws\]"),
        ("SASL_SSL", "GSSAPI", r"bubblewatch\[kerberos\]"),
    ],
)
def test_what_a_mechanism_lacks_is_named(protocol, mechanism, words, monkeypatch):
    monkeypatch.setattr(kafka_logins, "find_spec", lambda _: None)
    with pytest.raises(SettingsError, match=words):
        login_options(KafkaSettings(security_protocol=protocol, sasl_mechanism=mechanism))
