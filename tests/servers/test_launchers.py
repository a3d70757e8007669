"""The launchers' own promises, on which the fault tests rest."""

import secrets
from contextlib import closing

import pytest
import redis
from kafka import KafkaConsumer, KafkaProducer

from tests.servers import Noida, RedisCluster, Valkey, wait_until


def send(broker, topic, value):
    with closing(KafkaProducer(bootstrap_servers=broker.address)) as producer:
        producer.send(topic, value).get(timeout=30)


def first_value(broker, topic):
    options = {"group_id": secrets.token_hex(6), "auto_offset_reset": "earliest"}
    with closing(KafkaConsumer(topic, bootstrap_servers=broker.address, **options)) as consumer:
        (records,) = wait_until(lambda: consumer.poll(timeout_ms=1000), 30, "a record").values()
    return records[0].value


def test_the_shared_broker_serves_a_consumer_group(kafka):
    topic = kafka.create_topic(partitions=2)
    send(kafka, topic, b"tick")
    assert first_value(kafka, topic) == b"tick"


def test_the_fallback_broker_keeps_its_records_over_a_restart(tmp_path):
    with Noida(tmp_path) as broker:
        topic = broker.create_topic()
        send(broker, topic, b"tick")
        broker.restart()
        assert first_value(broker, topic) == b"tick"


@pytest.mark.parametrize(("durable", "kept"), [(True, b"1"), (False, None)])
def test_only_a_durable_valkey_survives_a_kill(tmp_path, durable, kept):
    with Valkey(tmp_path, durable=durable) as server:
        server.client().set("offset", 1)
        server.kill()
        server.start()
        assert server.client().get("offset") == kept


def test_a_paused_valkey_is_silent_until_resumed(valkey):
    with valkey.paused(), pytest.raises(redis.TimeoutError):
        valkey.client(socket_timeout=0.1).ping()
    assert valkey.client().ping()


def test_valkey_enforces_tls_and_its_password(tmp_path, certificates):
    with Valkey(tmp_path, certificates=certificates, password="p@ss/word") as server:
        assert server.client().ping()
        with pytest.raises(redis.ConnectionError, match="certificate verify failed"):
            redis.Redis.from_url(server.url).ping()
        with pytest.raises(redis.AuthenticationError):
            redis.Redis.from_url(f"rediss://{server.address}", ssl_ca_certs=str(certificates.ca)).ping()


def test_a_cluster_spreads_keys_over_its_nodes(tmp_path):
    with RedisCluster(tmp_path) as cluster, cluster.client() as client:
        for number in range(30):
            client.set(f"key-{number}", number)
        sizes = [node.client().dbsize() for node in cluster.nodes]
    assert sum(sizes) == 30
    assert min(sizes) > 0


def test_a_server_that_cannot_start_says_why(tmp_path):
    with pytest.raises(OSError, match=r"(?s)exited.*no-such-directive"):
        Valkey(tmp_path, config={"no-such-directive": 1}).start()


def test_waiting_in_vain_names_what_was_awaited():
    with pytest.raises(AssertionError, match="for the lag to fall"):
        wait_until(list, 0.01, "the lag to fall")
