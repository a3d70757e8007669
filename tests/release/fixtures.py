"""What the releases wrote, put back on real servers; and the releases themselves, out of git."""

import gzip
import io
import json
import subprocess
import tarfile
from contextlib import closing
from pathlib import Path

import msgspec
import pytest

from bubblewatch.streaming.connections import kafka_admin, kafka_producer
from bubblewatch.streaming.topics import describe, ensure_topics
from tests.requirements import missing
from tests.servers.maven import CACHE

# Each release's commit, and the format of its partitions' state.
RELEASES = {"0.1": ("82ddda6", 1), "0.2": ("e54d02d", 2)}
FOLDER = Path(__file__).parent
ROOT = Path(__file__).parents[2]


def pinned(release, part):
    lines = set((FOLDER / release / f"{part}.txt").read_text().splitlines())
    assert lines
    return lines


def as_released(now, then):
    """The fields that the release had. Figures may differ in the last bits from one processor to another."""
    if isinstance(then, dict):
        return all(key in now and as_released(now[key], it) for key, it in then.items() if key != "message")
    if isinstance(then, list):
        return len(now) == len(then) and all(map(as_released, now, then))
    return now == (pytest.approx(then, rel=1e-7) if isinstance(then, float) else then)


def written(release, name):
    return msgspec.msgpack.decode(gzip.decompress((FOLDER / release / f"{name}.msgpack.gz").read_bytes()))


def unpack(release, name, folder):
    with tarfile.open(FOLDER / release / f"{name}.tar.gz") as tar:
        tar.extractall(folder, filter="data")


def restore(rig, release):
    """Byte for byte, but for the names of the topics and the ids that this broker gives them."""
    kafka = rig.settings.kafka
    ensure_topics(kafka)
    names = {topic: getattr(kafka, f"{topic}_topic") for topic in written(release, "topics")}
    with closing(kafka_producer(kafka)) as producer, closing(kafka_admin(kafka)) as admin:
        for topic, records in written(release, "topics").items():
            for partition, key, value in records:
                producer.send(names[topic], value, key, partition=partition)
        producer.flush(60)
        facts = describe(admin, list(names.values()))
    for name, (kind, value) in written(release, "redis").items():
        key = f"{rig.settings.redis.prefix}:".encode() + name
        if name.endswith(b":meta"):
            progress = json.loads(value[b"progress"]) | {"topic_id": facts[kafka.ticks_topic].identity}
            value[b"progress"] = json.dumps(progress)
        if kind == b"stream":
            for entry, fields in value:
                rig.redis.xadd(key, fields, entry)
        elif kind == b"hash":
            rig.redis.hset(key, mapping=value)
        elif kind == b"list":
            rig.redis.rpush(key, *value)
        else:
            rig.redis.sadd(key, *value) if kind == b"set" else rig.redis.set(key, value)
    unpack(release, "archive", rig.folder / "night")
    path = rig.folder / "night" / "archive" / "manifest.json"
    manifest = json.loads(path.read_text())
    for topic, position in manifest["positions"].items():
        position |= {"topic": names[topic], "identity": facts[names[topic]].identity or ""}
    path.write_text(json.dumps(manifest))


def released_environment(release):
    """Variables under which this Python runs the release. Its tree is kept, for its compiled kernels."""
    commit = RELEASES[release][0]
    tree = CACHE / commit
    if not (tree / "complete").exists():
        command = [
            "git",
            "archive",
            "--prefix=bubblewatch/",
            commit,
            "engine",
            "schemas",
            "streaming",
            "batch",
            "cli",
        ]
        try:
            content = subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout
        except (OSError, subprocess.CalledProcessError):
            missing(f"git cannot provide commit {commit}")
        with tarfile.open(fileobj=io.BytesIO(content)) as tar:
            tar.extractall(tree, filter="data")
        (tree / "complete").touch()
    return {"PYTHONPATH": str(tree)}
