"""Kafka brokers: Apache Kafka 4 as one KRaft node or three, and the embedded stand-in."""

import secrets
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

from kafka import KafkaAdminClient, TopicPartition
from kafka.admin import (
    ACL,
    ACLOperation,
    ACLPermissionType,
    ConfigResource,
    ConfigResourceType,
    ResourcePattern,
    ResourceType,
)

from bubblewatch.streaming.standalone.servers import LOOPBACK, broker_answers, broker_command, free_port
from tests.requirements import missing
from tests.servers.lifecycle import Server
from tests.servers.maven import kafka_classpath, why_no_apache_kafka
from tests.servers.waiting import wait_until

GUESTS = 200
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
    "log.cleaner.backoff.ms": 1000,
    "log.index.size.max.bytes": 2**20,
    # A starting broker is unfenced by a heartbeat, so the interval is part of the start-up time.
    "broker.heartbeat.interval.ms": 250,
    # After a kill, the restarted broker waits this long for its former self to be given up.
    "broker.session.timeout.ms": 4000,
}


REPLICATED = {
    "default.replication.factor": 3,
    "min.insync.replicas": 2,
    "offsets.topic.replication.factor": 3,
    "transaction.state.log.replication.factor": 3,
    "transaction.state.log.min.isr": 2,
    "replica.lag.time.max.ms": 5000,
    "auto.leader.rebalance.enable": "false",
}


class Administered:
    """What an operator can do at `address`."""

    def admin(self):
        """For `with broker.admin() as admin`."""
        return closing(KafkaAdminClient(bootstrap_servers=self.address))

    def create_topic(self, name=None, partitions=1, configs=None):
        """Create a topic, by default under a name that no other test uses, and return the name."""
        name = name or f"topic-{secrets.token_hex(6)}"
        with self.admin() as admin:
            layout = {"num_partitions": partitions, "replication_factor": self.replicas}
            admin.create_topics({name: layout | {"configs": configs or {}}}, wait_for_metadata=True)
        return name

    def configure_topic(self, name, configs):
        with self.admin() as admin:
            admin.alter_configs([ConfigResource(ConfigResourceType.TOPIC, name, configs)])


class Guest:
    """A user who may do nothing until allowed. `settings` are those of `[kafka]` with which it logs in."""

    def __init__(self, broker, name, servers, password):
        self._broker, self.name = broker, name
        self.settings = {"servers": servers, "security_protocol": "SASL_PLAINTEXT", "sasl_mechanism": "PLAIN"}
        self.settings |= {"username": name, "password": password}

    def allow(self, *operations, topic=None, group=None):
        """`allow("Read", "DescribeConfigs", topic="ticks")`. With neither topic nor group, on the cluster."""
        self._change(self._acls(operations, topic, group), present=True)

    def withdraw(self, *operations, topic=None, group=None):
        self._change(self._acls(operations, topic, group), present=False)

    def allow_worker(self, kafka, *, may_check=True):
        """What `run` needs, given the `[kafka]` settings and topics that exist. Checking them is optional."""
        acls = self._acls(["Read"], None, kafka.group) + self._acls(["Read"], kafka.ticks_topic, None)
        for topic in (kafka.ticks_topic, kafka.alerts_topic, kafka.bars_topic, kafka.dead_letters_topic):
            acls += self._acls(["Write", *["DescribeConfigs"] * may_check], topic, None)
        self._change(acls, present=True)

    def _acls(self, operations, topic, group):
        kind = ResourceType.TOPIC if topic else ResourceType.GROUP if group else ResourceType.CLUSTER
        resource = ResourcePattern(kind, topic or group or "kafka-cluster")
        named = {it.name.replace("_", ""): it for it in ACLOperation}
        return [
            ACL(f"User:{self.name}", "*", named[it.upper()], ACLPermissionType.ALLOW, resource)
            for it in operations
        ]

    def _change(self, acls, *, present):
        with self._broker.admin() as admin:
            admin.create_acls(acls) if present else admin.delete_acls(acls)
            wait_until(lambda: bool(admin.describe_acls(acls[-1])[0]) == present, 60, "the ACLs to change")


class Broker(Server, Administered):
    replicas = 1

    def _answers(self):
        return broker_answers(self.port)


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

    Without them it has an authorizer, to which the plain listener's clients are super users, and a
    SASL_PLAINTEXT listener for `guest()` and for OAUTHBEARER with unsigned tokens.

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
        secured = ("SSL", "SASL_SSL", "SASL_PLAINTEXT") if certificates else ("SASL_PLAINTEXT",)
        self.addresses = {"PLAINTEXT": self.address} | {name: f"{LOOPBACK}:{free_port()}" for name in secured}
        self._controller = f"{LOOPBACK}:{free_port()}"
        self._full_speed, self._guests = full_speed, iter(range(GUESTS))
        self._cluster_id = secrets.token_hex(11)[:21] + "A"  # 16 bytes in base 64, and never a leading dash

    def guest(self):
        """A user that no other test has."""
        return Guest(self, f"guest{next(self._guests)}", self.addresses["SASL_PLAINTEXT"], self.password)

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

    def _authorizer(self):
        package, listener = "org.apache.kafka.common.security", "listener.name.sasl_plaintext"
        users = " ".join(f'user_guest{number}="{self.password}"' for number in range(GUESTS))
        return {
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": "User:ANONYMOUS",
            "sasl.enabled.mechanisms": "PLAIN,OAUTHBEARER",
            f"{listener}.plain.sasl.jaas.config": f"{package}.plain.PlainLoginModule required {users};",
            f"{listener}.oauthbearer.sasl.jaas.config": f"{package}.oauthbearer.OAuthBearerLoginModule "
            'required unsecuredLoginStringClaim_sub="broker";',
        }

    def _security(self):
        if not (pem := self.certificates):
            return self._authorizer()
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
        command = [*_java(full_speed=False), "kafka.tools.StorageTool", "format"]
        command += ["--cluster-id", self._cluster_id, "--config", properties]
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


class KafkaCluster(Administered):
    """Three `nodes`, each a broker and a controller. Topics have three replicas, of which a write needs two."""

    is_apache, replicas = True, 3

    def __init__(self, folder, *, config=None):
        self.nodes = [ApacheKafka(Path(folder, f"node-{number}")) for number in (1, 2, 3)]
        self.address = ",".join(node.address for node in self.nodes)
        first = self.nodes[0]
        voters = ",".join(f"{number}@{node._controller}" for number, node in enumerate(self.nodes, 1))
        for number, node in enumerate(self.nodes, 1):
            node.config = (
                REPLICATED | {"node.id": number, "controller.quorum.voters": voters} | (config or {})
            )
            node._cluster_id, node.password = first._cluster_id, first.password

    def guest(self):
        first, servers = self.nodes[0], ",".join(node.addresses["SASL_PLAINTEXT"] for node in self.nodes)
        return Guest(self, first.guest().name, servers, first.password)

    def partitions(self, topic):
        """By number: each one's `leader_id`, `replica_nodes` and `isr_nodes`. Node 1 is `nodes[0]`."""
        with self.admin() as admin:
            return {it["partition_index"]: it for it in admin.describe_topics([topic])[0]["partitions"]}

    def move_leader(self, topic, partition=0):
        """Hand the partition to another replica that is in sync, with no broker stopping."""
        before = self.partitions(topic)[partition]
        heir = next(it for it in before["isr_nodes"] if it != before["leader_id"])
        order = [heir, *(it for it in before["replica_nodes"] if it != heir)]
        with self.admin() as admin:
            admin.alter_partition_reassignments({TopicPartition(topic, partition): order})

            def elected():
                admin.elect_leaders(0, {topic: [partition]}, raise_errors=False)
                time.sleep(0.1)
                return self.partitions(topic)[partition]["leader_id"] != before["leader_id"]

            wait_until(elected, 60, "another leader")

    def await_replicas(self):
        """Wait until every replica is in sync, after which one node may be lost again."""
        with self.admin() as admin:
            wait_until(
                lambda: all(
                    len(p["isr_nodes"]) == 3 for it in admin.describe_topics() for p in it["partitions"]
                ),
                120,
                "the replicas to catch up",
            )

    def __enter__(self):
        try:
            with ThreadPoolExecutor(3) as pool:  # none answers until two have formed a quorum
                list(pool.map(ApacheKafka.start, self.nodes))
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for node in self.nodes:
            node.kill()


def _java(full_speed):
    tuning = ["-Xms256m", "-Xmx512m", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC"]
    if full_speed:  # with a small heap the broker stands still for 20 ms every second or two
        tuning = ["-Xms2g", "-Xmx2g", "-Xmn1500m", "-XX:+UseG1GC", "-XX:+UseTransparentHugePages"]
    return [
        "java",
        *tuning,
        "-XX:-UsePerfData",
        "-Djava.net.preferIPv4Stack=true",
        "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
        "-Dorg.slf4j.simpleLogger.showDateTime=true",
        "-cp",
        kafka_classpath(),
    ]
