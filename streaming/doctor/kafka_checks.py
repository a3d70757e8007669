"""The login's rights, and each topic's settings and replicas."""

import math
import secrets
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from typing import Any

from kafka.admin import ConfigResource, ConfigResourceType, MemberToRemove
from kafka.errors import (
    BrokerResponseError,
    CoordinatorNotAvailableError,
    GroupAuthorizationFailedError,
    TopicAuthorizationFailedError,
    UnknownTopicOrPartitionError,
)

from bubblewatch.engine.numerics.periods import DAY, format_duration
from bubblewatch.schemas.findings import Finding, Level
from bubblewatch.schemas.sections.kafka import KafkaSettings

# The ACLs that each command needs, by topic. Read and Write imply Describe.
ROLES: dict[str, dict[str, tuple[str, ...]]] = {
    "run": {"ticks": ("Read", "Write"), "alerts": ("Write",), "bars": ("Write",), "dead_letters": ("Write",)},
    "publish": {"ticks": ("Write",), "dead_letters": ("Write",)},
    "nightly": {"alerts": ("Read",), "bars": ("Read",)},
}
# What workers copy from Redis to a topic that they make when it is first needed. People are told without it.
_COPIED = {"book_alerts": "books' alerts", "group_alerts": "groups' alerts"}
# Ticks must outlast a weekend's outage, and what the nightly run archives must outlast a missed night.
_SAFE_RETENTION, _LEAST_RETENTION = 3 * DAY, DAY // 24
_LEAST_RETAINED_BYTES = 2**30
_USUAL_RECORD_LIMIT = 1_000_000


def check_kafka(admin: Any, settings: KafkaSettings, roles: Collection[str]) -> Iterator[Finding]:
    needs = {
        topic: sorted({right for role in roles for right in ROLES[role].get(topic, ())})
        for topic in ROLES["run"]
    }
    names = {getattr(settings, f"{topic}_topic"): topic for topic, rights in needs.items() if rights}
    described = {it["name"]: it for it in admin.describe_topics(list(names))}
    leaders = [part["leader_id"] for it in described.values() for part in it["partitions"]]
    broker = next((leader for leader in leaders if leader >= 0), None)
    for name, topic in names.items():
        facts, subject = described[name], f"topic {name}"
        if facts["error_code"] == UnknownTopicOrPartitionError.errno:
            cure = "create it, or start `bubblewatch run` with the right to Create it"
            yield Finding("exists", subject, "warning", "it does not exist yet", cure)
        elif facts["error_code"] == TopicAuthorizationFailedError.errno:
            yield _rights("topic", name, needs[topic], [])
        else:
            yield _rights("topic", name, needs[topic], facts.get("authorized_operations"))
            config = _config(admin, name)
            yield _replication(subject, facts["partitions"], config)
            yield from _settings(name, topic, config)
    if "run" in roles:
        yield _rights("group", settings.group, ["Read"], _group_rights(admin, settings.group, broker))
        yield from _copied_topics(admin, settings)


def _copied_topics(admin: Any, settings: KafkaSettings) -> Iterator[Finding]:
    contents = {getattr(settings, f"{topic}_topic"): what for topic, what in _COPIED.items()}
    for facts in admin.describe_topics(list(contents)):
        name, code = facts["name"], facts["error_code"]
        if code == UnknownTopicOrPartitionError.errno:
            message = "it does not exist yet; a worker with the right to Create makes it for the first alert"
            yield Finding("exists", f"topic {name}", "ok", message)
            continue
        granted = [] if code == TopicAuthorizationFailedError.errno else facts.get("authorized_operations")
        found = _rights("topic", name, ["Write"], granted)
        if found.level != "ok":
            message = f"{found.message}, so any {contents[name]} stay out of Kafka"
            found = Finding("acls", found.subject, "warning", message, found.cure)
        yield found


def _group_rights(admin: Any, group: str, broker: int | None) -> list[str] | None:
    """No rights are told of a group that has never had a member. But any broker checks for Read before it
    looks at a request to leave, and leaving an empty group changes nothing."""
    try:
        with suppress(CoordinatorNotAvailableError):  # as on a cluster that has never had a group
            described = admin.describe_groups([group])[group]
            if described["members"]:
                return described.get("authorized_operations") or None
        admin.remove_group_members(group, [MemberToRemove(f"doctor-{secrets.token_hex(8)}")], broker)
    except GroupAuthorizationFailedError:
        return []
    except BrokerResponseError:  # no such member or group, or another broker's group
        pass
    return ["READ"]


def _rights(kind: str, name: str, needed: list[str], granted: list[str] | None) -> Finding:
    """`granted` is None where the broker does not tell."""
    subject = f"{kind} {name}"
    if granted is None:
        return Finding(
            "acls",
            subject,
            "ok",
            f"it may be described; the broker does not say if {' and '.join(needed)} are allowed",
        )
    if lacking := [right for right in needed if right.upper() not in granted]:
        operations = " ".join(f"--operation {right}" for right in lacking)
        cure = f"kafka-acls --add --allow-principal User:NAME {operations} --{kind} {name}"
        return Finding("acls", subject, "error", f"this login lacks {' and '.join(lacking)}", cure)
    return Finding("acls", subject, "ok", f"this login has {' and '.join(needed)}")


def _config(admin: Any, name: str) -> dict[str, str]:
    """Empty without the right to DescribeConfigs."""
    found = admin.describe_configs([ConfigResource(ConfigResourceType.TOPIC, name)], config_filter="all")
    return {key: it["value"] for key, it in found["topic"][name].items() if it["value"] is not None}


def _replication(subject: str, partitions: list[Any], config: Mapping[str, str]) -> Finding:
    def finding(level: Level, message: str, cure: str = "") -> Finding:
        return Finding("replication", subject, level, message, cure)

    copies = min((len(it["replica_nodes"]) for it in partitions), default=0)
    in_step = min((len(it["isr_nodes"]) for it in partitions), default=0)
    least = min(int(config.get("min.insync.replicas", 1)), copies)
    if not in_step or in_step < least or any(it["leader_id"] < 0 for it in partitions):
        return finding(
            "error", "a partition has no leader, or too few replicas to take writes", "bring its brokers back"
        )
    if config.get("unclean.leader.election.enable") == "true" and copies > 1:
        return finding(
            "error",
            "a replica that lacks records may become leader",
            "set unclean.leader.election.enable=false",
        )
    if copies == 1:
        cure = "reassign it to three brokers, and set kafka.replication_factor = 3 for new topics"
        return finding("warning", "it has one copy, which a broker's disk takes with it", cure)
    if in_step < copies:
        return finding(
            "warning", f"only {in_step} of {copies} replicas are in step", "look at the brokers that lag"
        )
    if least < 2 and "min.insync.replicas" in config:
        return finding("warning", "a write counts as safe on one replica alone", "set min.insync.replicas=2")
    return finding("ok", f"{copies} replicas, all in step")


def _settings(name: str, topic: str, config: Mapping[str, str]) -> Iterator[Finding]:
    subject = f"topic {name}"

    def finding(check: str, level: Level, key: str, harm: str, wanted: object) -> Finding:
        message = f"{key} is {config[key]}"
        if level == "ok":
            return Finding(check, subject, level, message)
        cure = f"kafka-configs --alter --topic {name} --add-config {key}={wanted}"
        return Finding(check, subject, level, f"{message}: {harm}", cure)

    if not config:
        cure = f"kafka-acls --add --allow-principal User:NAME --operation DescribeConfigs --topic {name}"
        yield Finding(
            "settings", subject, "warning", "its settings cannot be read, so were not checked", cure
        )
    if topic == "ticks" and (stamps := config.get("message.timestamp.type")):
        harm = "producers' clocks stand in for the broker's, so a tick from the future is harder to tell"
        level: Level = "ok" if stamps == "LogAppendTime" else "warning"
        yield finding("timestamp_type", level, "message.timestamp.type", harm, "LogAppendTime")
    if policy := config.get("cleanup.policy"):
        harm = "records are keyed by symbol, so compaction deletes all but a symbol's last"
        yield finding(
            "cleanup_policy", "error" if "compact" in policy else "ok", "cleanup.policy", harm, "delete"
        )
    if "retention.ms" in config:
        kept = _bound(config["retention.ms"])
        # The nightly run comes once a day, and a worker within the hour.
        least = DAY if topic in ("alerts", "bars") else _LEAST_RETENTION * (topic == "ticks")
        level = "error" if kept < least else "warning" if kept < _SAFE_RETENTION else "ok"
        harm = (
            f"records that wait for longer than {format_duration(int(min(kept, _SAFE_RETENTION)))} are lost"
        )
        yield finding("retention", level, "retention.ms", harm, 7 * DAY)
    if _bound(config.get("retention.bytes", "-1")) < _LEAST_RETAINED_BYTES:
        yield finding(
            "retention_size", "warning", "retention.bytes", "a backlog larger than that is lost", -1
        )
    if "max.message.bytes" in config:
        level = "ok" if int(config["max.message.bytes"]) >= _USUAL_RECORD_LIMIT else "warning"
        yield finding(
            "size_limit", level, "max.message.bytes", "larger records and batches are refused", 1_048_588
        )


def _bound(value: str) -> float:
    return math.inf if int(value) < 0 else int(value)
