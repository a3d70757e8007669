"""TLS, SASL and passwords against real servers. Secrets never reach a log or a message."""

import pytest

from bubblewatch.streaming.connections import redacted
from tests.servers import ApacheKafka, Valkey, free_port
from tests.streaming.market import SETTINGS, Feed
from tests.streaming.rig import Rig

REDIS_PASSWORD = "s3cr@t/pass word"


@pytest.fixture(scope="module")
def broker(tmp_path_factory, certificates):
    with ApacheKafka(tmp_path_factory.mktemp("secured"), certificates=certificates) as server:
        yield server


def kafka_settings(broker, protocol, folder, password=None, **more):
    (folder / "kafka-password").write_text(f"{password or broker.password}\n")
    trust = {"ca_file": str(broker.certificates.ca)} if protocol.endswith("SSL") else {}
    login = {"username": broker.username, "password_file": str(folder / "kafka-password")}
    return {"servers": broker.addresses[protocol], "security_protocol": protocol, **trust, **login, **more}


def test_a_worker_on_sasl_ssl_and_rediss_logs_no_secret_even_when_debugging(broker, certificates, tmp_path):
    with Valkey(tmp_path, password=REDIS_PASSWORD, certificates=certificates) as valkey:
        sections = {
            "kafka": kafka_settings(broker, "SASL_SSL", tmp_path),
            "redis": {"ca_file": str(certificates.ca)},
        }
        with Rig(broker.address, valkey.url, tmp_path, **SETTINGS, **sections, log={"level": "debug"}) as rig:
            secret = {
                "BUBBLEWATCH_REDIS_URL": f"rediss://{valkey.address}",
                "BUBBLEWATCH_REDIS_PASSWORD": REDIS_PASSWORD,
            }
            worker = rig.start_worker(environment=secret).ready()
            Feed(rig).send(10)
            rig.drain()
            assert len(rig.read("alerts")) == len(rig.stored_alerts()) > 0
            shown = worker.log.read_text() + worker.get("/metrics")[1]
            assert broker.password not in shown and "s3cr" not in shown

            refused = rig.start_worker(
                environment={"BUBBLEWATCH_REDIS_URL": f"rediss://:wr0ng@{valkey.address}"}
            )
            assert refused.exit_code(60) == 2
            assert (
                "invalid username-password" in refused.log.read_text()
                and "wr0ng" not in refused.log.read_text()
            )


@pytest.mark.parametrize(
    ("protocol", "mechanism"), [("SSL", "PLAIN"), ("SASL_PLAINTEXT", "PLAIN"), ("SASL_SSL", "SCRAM-SHA-256")]
)
def test_publish_over(protocol, mechanism, broker, valkey, cli, tmp_path):
    (tmp_path / "A.csv").write_text("date,close\n2020-01-02,1.5\n")
    own = broker.certificates
    client = {"cert_file": str(own.client_cert), "key_file": str(own.client_key)} if protocol == "SSL" else {}
    kafka = kafka_settings(broker, protocol, tmp_path, sasl_mechanism=mechanism, **client)
    with Rig(broker.address, valkey.url, tmp_path, kafka=kafka) as rig:
        assert cli("publish", tmp_path / "A.csv", "--no-close", "--config", rig.config).code == 0
        assert [tick["price"] for tick in rig.read("ticks")] == [1.5]


@pytest.mark.parametrize("fault", ["password", "authority"])
def test_a_wrong_password_or_an_untrusted_broker_is_refused(fault, broker, valkey, cli, tmp_path):
    (tmp_path / "A.csv").write_text("date,close\n2020-01-02,1.5\n")
    password = "wr0ng" if fault == "password" else None
    kafka = kafka_settings(broker, "SASL_SSL", tmp_path, password, connect_timeout_seconds=1)
    if fault == "authority":
        del kafka["ca_file"]
    with Rig(broker.address, valkey.url, tmp_path, kafka=kafka) as rig:
        outcome = cli("publish", tmp_path / "A.csv", "--config", rig.config)
    assert (outcome.code, "credentials or certificates" in outcome.err) == (2, True)
    assert "wr0ng" not in outcome.err and broker.password not in outcome.err


def test_an_unreachable_redis_is_named_without_its_password(cli):
    outcome = cli("state", "inspect", "--redis", f"redis://desk:s3cret@127.0.0.1:{free_port()}")
    assert (outcome.code, "Redis at redis://***@127.0.0.1" in outcome.err, "s3cret" in outcome.err) == (
        2,
        True,
        False,
    )


@pytest.mark.parametrize(
    "url",
    [
        "redis://:s3cret@h",
        "rediss://u:s3@cr/et@h/0",
        "u:s3cret@h",
        "redis://h?password=s3cret",
        "redis://:/s3@h",
    ],
)
def test_redaction(url):
    assert "s3" not in redacted(url) and "h" in redacted(url)
