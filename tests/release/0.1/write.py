"""Wrote this folder's fixtures, and runs only under commit 82ddda6, whose module paths it uses:

cd CHECKOUT_OF_82ddda6 && PYTHONPATH=. python PATH/write.py
"""

import gzip
import io
import signal
import sys
import tarfile
import tempfile
from contextlib import closing
from pathlib import Path

import msgspec
from kafka import TopicPartition

from bubblewatch.cli.main import main
from bubblewatch.streaming.connections import kafka_consumer
from tests.servers import ApacheKafka, Valkey
from tests.streaming.rig import Bench, Rig

HERE = Path(__file__).parent
sys.path.append(str(HERE.parent))
import deployment as plan  # noqa: E402
import surface  # noqa: E402


def keys_of(rig):
    client, prefix = rig.redis, f"{rig.settings.redis.prefix}:".encode()
    read = {b"string": client.get, b"hash": client.hgetall, b"set": client.smembers, b"stream": client.xrange}
    return {
        key.removeprefix(prefix): [client.type(key), read[client.type(key)](key)]
        for key in client.scan_iter()
    }


def records_of(rig, topic):
    with closing(kafka_consumer(rig.settings.kafka, auto_offset_reset="earliest")) as consumer:
        addresses = [TopicPartition(getattr(rig.settings.kafka, f"{topic}_topic"), n) for n in range(2)]
        consumer.assign(addresses)
        total, found = sum(consumer.end_offsets(addresses).values()), []
        while len(found) < total:
            found += [it for part in consumer.poll(200).values() for it in part]
    return [[it.partition, it.key, it.value] for it in found]


def night(rig):
    return surface.run("nightly", "--config", rig.config, "--out", rig.folder / "night")


def write(rig):
    worker = rig.start_worker().ready()
    rig.send(plan.ticks(0, plan.ARCHIVED))
    rig.drain()
    assert not night(rig)["findings"]
    rig.send(plan.ticks(plan.ARCHIVED, plan.PUBLISHED))
    rig.drain()
    worker.send_signal(signal.SIGTERM)
    assert worker.exit_code() == 0
    late = plan.ticks(plan.PUBLISHED, plan.STORED)
    places, unsent, held = [it.partition for it in rig.send(late)], [], []
    for number in range(2):  # as a worker that is killed between storing and publishing
        if mine := [tick for tick, place in zip(late, places, strict=True) if place == number]:
            bench = Bench(rig.redis, number, rig.settings.redis.prefix).feed(mine)
            unsent += [alert.kind for alert in bench.save().alerts]
            held += bench.partition.pipeline.held()
    assert "crash" in unsent and held, (unsent, held)
    assert surface.run("state", "inspect", "--symbol", "UP", "--config", rig.config)["symbols"][0]["episode"]
    topics = {name: records_of(rig, name) for name in ("ticks", "bars", "alerts", "dead_letters")}
    files = {"redis": keys_of(rig), "topics": topics}
    try:
        main(["state", "export", str(HERE / "export.gz"), "--config", str(rig.config)])
    except SystemExit as end:
        assert not end.code
    with tarfile.open(fileobj=(archive := io.BytesIO()), mode="w") as tar:
        tar.add(rig.folder / "night" / "archive", "archive")
    (HERE / "archive.tar.gz").write_bytes(gzip.compress(archive.getvalue()))

    worker = rig.start_worker().ready()
    rig.send(plan.ticks(plan.STORED, plan.END))
    rig.drain()
    results = night(rig)
    assert not results["findings"]
    files["alerts"] = {alert["id"]: alert for alert in rig.read("alerts")}
    print([(it["symbol"], it["kind"], it["ts"][:10]) for it in files["alerts"].values()])
    for name, content in files.items():
        (HERE / f"{name}.msgpack.gz").write_bytes(gzip.compress(msgspec.msgpack.encode(content)))
    parts = {
        "exports": surface.exports(),
        "flags": surface.flags(),
        "settings": surface.settings(),
        "records": surface.records(),
        "rules": surface.rules("."),
        "analyses": surface.analyses(rig.folder),
        "service": [
            *surface.service(rig.config, worker.get, plan.start_desk(rig).get, "UP"),
            *surface.keys(results, "nightly"),
            *surface.metrics((rig.folder / "night" / "nightly.prom").read_text(), "nightly"),
        ],
    }
    for name, lines in parts.items():
        (HERE / f"{name}.txt").write_text("".join(f"{line}\n" for line in sorted(set(lines))))


with tempfile.TemporaryDirectory() as scratch:
    folder = Path(scratch)
    with (
        ApacheKafka(folder / "kafka") as kafka,
        Valkey(folder / "valkey") as valkey,
        Rig(kafka.address, valkey.url, folder, **plan.SETTINGS) as deployed,
    ):
        write(deployed)
