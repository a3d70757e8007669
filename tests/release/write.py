"""Writes a release's fixtures, under that release, whose tests and module paths it uses:

cd CHECKOUT_OF_THE_RELEASE && PYTHONPATH=. python PATH/write.py 0.2
"""

import gzip
import io
import signal
import sys
import tarfile
import tempfile
import time
import types
from contextlib import closing
from pathlib import Path

import msgspec
from kafka import TopicPartition

from bubblewatch.cli.main import main
from bubblewatch.streaming.connections import kafka_consumer
from tests.servers import ApacheKafka, Valkey, wait_until
from tests.streaming.rig import Bench, Rig

RELEASE = sys.argv[1]
HERE = Path(__file__).with_name(RELEASE)
HAS_BOOKS = RELEASE != "0.1"
# These three come from beside this file, not from the checkout.
sys.modules["tests.release"] = types.ModuleType("tests.release")
sys.modules["tests.release"].__path__ = [str(HERE.parent)]
from tests.release import deployment as plan  # noqa: E402
from tests.release import desk_work, surface  # noqa: E402


def save(name, content):
    (HERE / f"{name}.msgpack.gz").write_bytes(gzip.compress(msgspec.msgpack.encode(content)))


def pack(name, folder, arcname):
    with tarfile.open(fileobj=(archive := io.BytesIO()), mode="w") as tar:
        tar.add(folder, arcname, filter=lambda it: None if it.name.endswith((".log", ".html")) else it)
    (HERE / f"{name}.tar.gz").write_bytes(gzip.compress(archive.getvalue()))


def decide(ask):
    wait_until(lambda: ask("books")["alerts"] and ask("stories?symbol=UP")["items"], 120)
    for decision in desk_work.DECISIONS:
        ask("decisions", decision)
    time.sleep(2)


def keys_of(rig):
    client, prefix = rig.redis, f"{rig.settings.redis.prefix}:".encode()
    read = {b"string": client.get, b"hash": client.hgetall, b"set": client.smembers, b"stream": client.xrange}
    read[b"list"] = lambda key: client.lrange(key, 0, -1)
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
    if HAS_BOOKS:
        (rig.folder / "positions.csv").write_text(desk_work.POSITIONS, encoding="utf-8")
        rig.config.write_text(rig.config.read_text() + desk_work.LIMITS)
        surface.run("positions", rig.folder / "positions.csv", "--config", rig.config)
        desk = plan.start_desk(rig, '"UP"', "/api/symbols")
    for day in range(plan.ARCHIVED, plan.PUBLISHED):
        rig.send(plan.ticks(day, day + 1))
        rig.drain()
        time.sleep(2 * (HAS_BOOKS and day > plan.PUBLISHED - 5))  # so that forecasts are made and settled
    if HAS_BOOKS:
        decide(desk_work.asking(desk.port))
        save("desk", desk_work.kept(desk_work.asking(desk.port)))
        desk.kill()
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
    pack("archive", rig.folder / "night" / "archive", "archive")

    worker = rig.start_worker().ready()
    rig.send(plan.ticks(plan.STORED, plan.END))
    rig.drain()
    results = night(rig)
    assert not results["findings"]
    files["alerts"] = {alert["id"]: alert for alert in rig.read("alerts")}
    print([(it["symbol"], it["kind"], it["ts"][:10]) for it in files["alerts"].values()])
    for name, content in files.items():
        save(name, content)
    desk = plan.start_desk(rig)
    parts = {
        "exports": surface.exports(),
        "flags": surface.flags(),
        "settings": surface.settings(),
        "records": surface.records(),
        "rules": surface.rules("."),
        "analyses": surface.analyses(rig.folder),
        "service": [
            *surface.service(rig.config, worker.get, desk.get, "UP"),
            *(surface.desk_with_books(rig.config, desk.get) if HAS_BOOKS else ()),
            *surface.keys(results, "nightly"),
            *surface.metrics((rig.folder / "night" / "nightly.prom").read_text(), "nightly"),
        ],
    }
    for name, lines in parts.items():
        pin(name, lines)


def pin(name, lines):
    (HERE / f"{name}.txt").write_text("".join(f"{line}\n" for line in sorted(set(lines))))


def write_watch_folder(folder):
    """It is stopped with open episodes, a breached limit, and bars that only the broker and Valkey hold."""
    from tests.streaming.notify.webhook import Webhook
    from tests.streaming.standalone.watcher import Watcher

    def post(watcher, first, stop):
        watcher.ask("ticks", plan.ticks(first, stop))
        watcher.until(lambda: watcher.ask("symbols?symbol=UP")["items"][0]["bars"] == stop - 1)
        time.sleep(3)

    folder.mkdir()
    desk_work.write_inputs(folder)
    with Webhook() as hook:
        with Watcher(folder, *desk_work.WATCH_ARGUMENTS, "--notify", hook.url) as watcher:
            watcher.ready().until((folder / "data" / "nightly.done").exists, 600)
            post(watcher, plan.ARCHIVED, plan.PUBLISHED)
            decide(watcher.ask)
            before = desk_work.kept(watcher.ask)
            pin("watch", surface.metrics(desk_work.text_of(watcher.port, "/metrics"), "watch"))
        pack("watch", folder / "data", "data")
        with Watcher(folder, *desk_work.WATCH_ARGUMENTS, "--notify", hook.url) as watcher:
            post(watcher.ready(), plan.PUBLISHED, plan.END)
            save("watched", {"before": before, "after": desk_work.kept(watcher.ask)})


HERE.mkdir(exist_ok=True)
with tempfile.TemporaryDirectory() as scratch:
    folder = Path(scratch)
    with (
        ApacheKafka(folder / "kafka") as kafka,
        Valkey(folder / "valkey") as valkey,
        Rig(kafka.address, valkey.url, folder, **plan.SETTINGS) as deployed,
    ):
        write(deployed)
    if HAS_BOOKS:
        write_watch_folder(folder / "watch")
