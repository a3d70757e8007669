"""What release 0.1 wrote, put back on real servers; and that release itself, out of git."""

import gzip
import io
import json
import os
import subprocess
import tarfile
from contextlib import closing
from pathlib import Path

import msgspec

from bubblewatch.streaming.connections import kafka_admin, kafka_producer
from bubblewatch.streaming.topics import describe, ensure_topics
from tests.requirements import missing

COMMIT = "82ddda6"
FOLDER = Path(__file__).with_name("0.1")
ROOT = Path(__file__).parents[2]


def pinned(part):
    lines = set((FOLDER / f"{part}.txt").read_text().splitlines())
    assert lines
    return lines


def written(name):
    return msgspec.msgpack.decode(gzip.decompress((FOLDER / f"{name}.msgpack.gz").read_bytes()))


def restore(rig):
    """Byte for byte, but for the names of the topics and the ids that this broker gives them."""
    kafka = rig.settings.kafka
    ensure_topics(kafka)
    names = {topic: getattr(kafka, f"{topic}_topic") for topic in written("topics")}
    with closing(kafka_producer(kafka)) as producer, closing(kafka_admin(kafka)) as admin:
        for topic, records in written("topics").items():
            for partition, key, value in records:
                producer.send(names[topic], value, key, partition=partition)
        producer.flush(60)
        facts = describe(admin, list(names.values()))
    for name, (kind, value) in written("redis").items():
        key = f"{rig.settings.redis.prefix}:".encode() + name
        if name.endswith(b":meta"):
            progress = json.loads(value[b"progress"]) | {"topic_id": facts[kafka.ticks_topic].identity}
            value[b"progress"] = json.dumps(progress)
        if kind == b"stream":
            for entry, fields in value:
                rig.redis.xadd(key, fields, entry)
        elif kind == b"hash":
            rig.redis.hset(key, mapping=value)
        else:
            rig.redis.sadd(key, *value) if kind == b"set" else rig.redis.set(key, value)
    with tarfile.open(FOLDER / "archive.tar.gz") as tar:
        tar.extractall(rig.folder / "night", filter="data")
    path = rig.folder / "night" / "archive" / "manifest.json"
    manifest = json.loads(path.read_text())
    for topic, position in manifest["positions"].items():
        position |= {"topic": names[topic], "identity": facts[names[topic]].identity or ""}
    path.write_text(json.dumps(manifest))


def released_environment():
    """Variables under which this Python runs the release. Its tree is kept, for its compiled kernels."""
    tree = Path(os.environ["BUBBLEWATCH_CACHE_DIR"]) / COMMIT
    if not (tree / "complete").exists():
        command = [
            "git",
            "archive",
            "--prefix=bubblewatch/",
            COMMIT,
            "engine",
            "schemas",
            "streaming",
            "batch",
            "cli",
        ]
        try:
            content = subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout
        except (OSError, subprocess.CalledProcessError):
            missing(f"git cannot provide commit {COMMIT}")
        with tarfile.open(fileobj=io.BytesIO(content)) as tar:
            tar.extractall(tree, filter="data")
        (tree / "complete").touch()
    return {"PYTHONPATH": str(tree)}
