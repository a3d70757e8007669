"""Kafka brokers: Apache Kafka 4 as one KRaft node, and the embedded stand-in."""

import secrets
import subprocess
from contextlib import closing

from kafka import KafkaAdminClient

from bubblewatch.streaming.standalone.servers import LOOPBACK, broker_answers, broker_command, free_port
from tests.requirements import missing
from tests.servers.lifecycle import Server
from tests.servers.maven import kafka_classpath, why_no_apache_kafka

SCRAM_MECHANISMS = ("SCRAM-SHA-256", "SCRAM-SHA-512")

SINGLE_NODE = {
    "process.roles": "broker,controller",
    "node.id": 1,
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "PLAINTEXT",
    "auto.create.topics.enable": "false",
    "offsets.topic.num.partitions": 1,
    "offsets.topic.replication.factor": 1,
    "transaction.state.log.num.partitions": 1,
    "transaction.state.log.replication.factor": 1,
    "transaction.state.log.min.isr": 1,
    "group.initial.rebalance.delay.ms": 0,
    "group.min.session.timeout.ms": 500,
    "num.network.threads": 2,
    "num.io.threads": 2,
    "background.threads": 2,
    # The default buffer takes 128 MB of heap, and the default indexes 20 MB of disk a partition.
    "log.cleaner.dedupe.buffer.size": 2**21,
    "log.index.size.max.bytes": 2**20,
    # A starting broker is unfenced by a heartbeat, so the interval is part of the start-up time.
    "broker.heartbeat.interval.ms": 250,
    # After a kill, the restarted broker waits this long for its former self to be given up.
    "broker.session.timeout.ms": 4000,
}


class Broker(Server):
    def _answers(self):
        return broker_answers(self.port)

    def admin(self):
        """For `with broker.admin() as admin`."""
        return closing(KafkaAdminClient(bootstrap_servers=self.address))

    def create_topic(self, name=None, partitions=1):
        """Create a topic, by default under a name that no other test uses, and return the name."""
        name = name or f"topic-{secrets.token_hex(6)}"
        with self.admin() as admin:
            admin.create_topics({name: {"num_partitions": partitions, "replication_factor": 1}})
        return name


class Noida(Broker):
    """The embedded broker. It never evicts a killed group member, and loses its last writes when killed."""

    is_apache = False

    def _command(self):
        return broker_command(self.folder, self.port)


class ApacheKafka(Broker):
    """`address` is always a plain listener. `config` overrides broker properties.

    With `certificates` there are three more, in `addresses` by security protocol: SSL (which checks a
    client certificate if one is offered), SASL_SSL and SASL_PLAINTEXT. SASL takes `username` and
    `password` by PLAIN, SCRAM-SHA-256 and SCRAM-SHA-512.

    `full_speed` is for benchmarks: the optimising compiler and a larger heap, at the cost of a slower start.
    """

    is_apache = True

    def __init__(self, folder, *, certificates=None, config=None, full_speed=False):
        if reason := why_no_apache_kafka():
            missing(reason)
        super().__init__(folder)
        self.certificates = certificates
        self.config = dict(config or {})
        self.username, self.password = "desk", secrets.token_hex(12)
        secured = ("SSL", "SASL_SSL", "SASL_PLAINTEXT") if certificates else ()
        self.addresses = {"PLAINTEXT": self.address} | {name: f"{LOOPBACK}:{free_port()}" for name in secured}
        self._controller = f"{LOOPBACK}:{free_port()}"
        self._full_speed = full_speed

    def _command(self):
        properties = self.folder / "server.properties"
        settings = SINGLE_NODE | self._listeners() | self._security() | self.config
        settings["log.dirs"] = self.folder / "data"
        properties.write_text("".join(f"{key}={value}\n" for key, value in settings.items()))
        if not (self.folder / "data" / "meta.properties").exists():
            self._format(properties)
        return [*_java(self._full_speed), "kafka.Kafka", properties]

    def _listeners(self):
        listeners = ",".join(f"{name}://{address}" for name, address in self.addresses.items())
        protocols = ",".join(f"{name}:{name}" for name in self.addresses)
        return {
            "listeners": f"{listeners},CONTROLLER://{self._controller}",
            "advertised.listeners": listeners,
            "listener.security.protocol.map": f"{protocols},CONTROLLER:PLAINTEXT",
            "controller.quorum.voters": f"1@{self._controller}",
        }

    def _security(self):
        if not (pem := self.certificates):
            return {}
        keystore = self.folder / "keystore.pem"
        keystore.write_text(pem.server_key.read_text() + pem.server_cert.read_text())
        package = "org.apache.kafka.common.security"
        logins = {
            "PLAIN": f'{package}.plain.PlainLoginModule required user_{self.username}="{self.password}";',
            **dict.fromkeys(SCRAM_MECHANISMS, f"{package}.scram.ScramLoginModule required;"),
        }
        return {
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": keystore,
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": pem.ca,
            "ssl.client.auth": "requested",
            "sasl.enabled.mechanisms": ",".join(logins),
        } | {
            f"listener.name.{listener}.{mechanism.lower()}.sasl.jaas.config": login
            for listener in ("sasl_ssl", "sasl_plaintext")
            for mechanism, login in logins.items()
        }

    def _format(self, properties):
        cluster_id = secrets.token_hex(11)[:21] + "A"  # 16 bytes in base 64, and never a leading dash
        command = [*_java(full_speed=False), "kafka.tools.StorageTool", "format"]
        command += ["--cluster-id", cluster_id, "--config", properties]
        for mechanism in SCRAM_MECHANISMS if self.certificates else ():
            command += ["--add-scram", f"{mechanism}=[name={self.username},password={self.password}]"]
        tool = subprocess.run(command, capture_output=True, text=True)
        if tool.returncode:
            raise OSError(f"Kafka could not format its storage:\n{tool.stdout}{tool.stderr}")

    def _answers(self):
        return super()._answers() and self._partitions_have_leaders()

    def _partitions_have_leaders(self):
        with self.admin() as admin:
            topics = admin.describe_topics()
        return all(partition["leader_id"] >= 0 for topic in topics for partition in topic["partitions"])


def _java(full_speed):
    tuning = ["-Xms1g", "-Xmx1g"] if full_speed else ["-Xms256m", "-Xmx512m", "-XX:TieredStopAtLevel=1"]
    return [
        "java",
        *tuning,
        "-XX:+UseSerialGC",
        "-XX:-UsePerfData",
        "-Djava.net.preferIPv4Stack=true",
        "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
        "-Dorg.slf4j.simpleLogger.showDateTime=true",
        "-cp",
        kafka_classpath(),
    ]
