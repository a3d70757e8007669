"""`bubblewatch doctor`, on real servers that are set up badly."""

import json
import logging

import pytest

from bubblewatch.streaming.doctor import Checkups, examination
from bubblewatch.streaming.topics import ensure_topics
from tests.servers import Noida, RedisCluster, ReplicatedValkey, Valkey, free_port, wait_until
from tests.streaming.rig import Rig


@pytest.fixture
def rig(apache_kafka, tmp_path):
    with Valkey(tmp_path, durable=True) as valkey, Rig(apache_kafka.address, valkey.url, tmp_path) as rig:
        ensure_topics(rig.settings.kafka)
        yield rig


@pytest.fixture
def doctor(rig, cli):
    """What is not in order, but for the one broker's single copies: (check, subject) to its finding."""

    def run(*flags):
        outcome = cli("doctor", "--config", rig.config, "--json", *flags)
        findings = json.loads(outcome.out)["findings"]
        assert outcome.code == any(it["level"] == "error" for it in findings)
        assert all(it["cure"] for it in findings if it["level"] != "ok")
        wrong = (it for it in findings if it["level"] != "ok" and "one copy" not in it["message"])
        return {(it["check"], it["subject"]): it for it in wrong}

    return run


def levels(findings):
    return {name: finding["level"] for name, finding in findings.items()}


def test_a_sound_deployment_passes_and_is_left_as_it_was(rig, doctor, cli):
    assert doctor() == {} and rig.redis.dbsize() == 0
    assert "0 error(s) and 4 warning(s)" in cli("doctor", "--config", rig.config).out


def test_each_harmful_setting_of_a_topic_is_found(rig, doctor, apache_kafka):
    kafka = rig.settings.kafka
    apache_kafka.configure_topic(
        kafka.ticks_topic, {"cleanup.policy": "compact", "message.timestamp.type": "CreateTime"}
    )
    apache_kafka.configure_topic(kafka.bars_topic, {"retention.ms": "7200000", "retention.bytes": "1000000"})
    apache_kafka.configure_topic(kafka.dead_letters_topic, {"max.message.bytes": "262144"})
    expected = {
        ("cleanup_policy", f"topic {kafka.ticks_topic}"): "error",
        ("timestamp_type", f"topic {kafka.ticks_topic}"): "warning",
        ("retention", f"topic {kafka.bars_topic}"): "error",
        ("retention_size", f"topic {kafka.bars_topic}"): "warning",
        ("size_limit", f"topic {kafka.dead_letters_topic}"): "warning",
    }
    wait_until(lambda: len(doctor()) == len(expected), 30, "the broker to take the settings")
    assert levels(found := doctor()) == expected
    assert "cleanup.policy=delete" in found["cleanup_policy", f"topic {kafka.ticks_topic}"]["cure"]


def test_exactly_the_missing_rights_are_named(rig, doctor, apache_kafka):
    guest, kafka = apache_kafka.guest(), rig.settings.kafka
    rig.configure(kafka=guest.settings)
    assert sorted(levels(doctor()).values()) == ["error"] * 5 + ["warning"] * 2
    guest.allow_worker(kafka)
    ensure_topics(kafka, [kafka.book_alerts_topic])
    guest.allow("Describe", topic=kafka.book_alerts_topic)
    guest.allow("Write", topic=kafka.group_alerts_topic)
    [found] = doctor("--role", "run").values()
    assert found["level"] == "warning" and found["cure"].endswith(f"Write --topic {kafka.book_alerts_topic}")
    guest.allow("Write", topic=kafka.book_alerts_topic)
    assert doctor("--role", "run") == doctor("--role", "publish") == {}
    assert sorted(it["message"] for it in doctor().values()) == ["this login lacks Read"] * 2
    guest.withdraw("Write", "DescribeConfigs", topic=kafka.ticks_topic)
    guest.allow("Describe", group=kafka.group)
    guest.withdraw("Read", group=kafka.group)
    found = doctor("--role", "run")
    assert levels(found) == {
        ("acls", f"topic {kafka.ticks_topic}"): "error",
        ("settings", f"topic {kafka.ticks_topic}"): "warning",
        ("acls", f"group {kafka.group}"): "error",
    }
    assert (
        f"--operation Write --topic {kafka.ticks_topic}"
        in found["acls", f"topic {kafka.ticks_topic}"]["cure"]
    )


def test_missing_topics_are_named_and_not_created(rig, doctor):
    rig.configure(kafka={"bars_topic": "never-made"})
    assert levels(doctor()) == levels(doctor()) == {("exists", "topic never-made"): "warning"}


def test_a_redis_that_evicts_forgets_or_is_full(rig, doctor):
    rig.redis.config_set("maxmemory-policy", "allkeys-lru", "appendonly", "no")
    assert levels(doctor()) == {("eviction", "Redis"): "error", ("persistence", "Redis"): "warning"}
    rig.redis.config_set("maxmemory-policy", "noeviction", "maxmemory", 1)
    assert doctor()["writes", "Redis"]["cure"] == "raise maxmemory"


def test_the_rights_that_the_cure_names_are_enough_for_a_worker(rig, doctor):
    rig.redis.execute_command("ACL", "SETUSER", "desk", "on", ">secret", "~*", "+@read", "+@connection")
    rig.configure(redis={"username": "desk", "password": "secret"})
    found = doctor()
    assert levels(found)["eviction", "Redis"] == "warning"
    rig.redis.execute_command(
        "ACL", "SETUSER", "desk", "resetkeys", *found["writes", "Redis"]["cure"].split()[1:]
    )
    assert doctor() == {}
    rig.start_worker().ready()
    rig.send([{"symbol": "A", "ts": minute * 60_000, "price": 1.0} for minute in range(5)])
    rig.drain()
    assert rig.read("bars")


def test_a_replica_and_a_cluster(rig, doctor, tmp_path):
    with ReplicatedValkey(tmp_path / "pair") as pair:
        assert "primary" in doctor("--redis", pair.replica.url)["writes", "Redis"]["cure"]
    with RedisCluster(tmp_path / "cluster") as cluster:
        rig.configure(redis={"cluster": True, "url": cluster.url})
        assert sorted(doctor()) == sorted(("persistence", f"Redis {it.address}") for it in cluster.nodes)


def test_servers_that_are_not_there(rig, doctor):
    rig.configure(kafka={"connect_timeout_seconds": 0.5})
    found = doctor(
        "--kafka", f"127.0.0.1:{free_port()}", "--redis", f"redis://:secret@127.0.0.1:{free_port()}"
    )
    assert levels(found) == {("reachable", "Kafka"): "error", ("reachable", "Redis"): "error"}
    assert "secret" not in str(found)


def test_the_embedded_broker_is_checked_too_and_its_group_left_alone(valkey, tmp_path, cli):
    sections = {"kafka": {"session_timeout_seconds": 10}}
    with Noida(tmp_path) as broker, Rig(broker.address, valkey.url, tmp_path, **sections) as rig:
        worker = rig.start_worker().ready()
        assignments = worker.log.read_text().count("assigned partitions")
        assert cli("doctor", "--config", rig.config, "--json").json["ok"]
        rig.send([{"symbol": "A", "ts": minute * 60_000, "price": 1.0} for minute in range(5)])
        rig.drain()
        assert worker.log.read_text().count("assigned partitions") == assignments
        assert "Traceback" not in worker.log.read_text()


def test_checkups_log_an_error_once_and_see_it_cured(rig, monkeypatch, caplog):
    def errors():
        return [it.check for it in checkups.findings if it.level == "error"]

    monkeypatch.setattr(examination, "CHECKUP_SECONDS", 0.05)
    rig.redis.config_set("maxmemory-policy", "allkeys-random")
    checkups = Checkups(rig.settings)
    rig.callback(checkups.close)
    first = wait_until(lambda: errors() == ["eviction"] and checkups.findings, 60, "the finding")
    wait_until(lambda: checkups.findings is not first, 60, "another round")
    rig.redis.config_set("maxmemory-policy", "noeviction")
    wait_until(lambda: not errors(), 60, "the cure")
    assert len([it for it in caplog.records if it.levelno == logging.ERROR and "doctor" in it.name]) == 1
