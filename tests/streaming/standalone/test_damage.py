"""Damaged files of a `watch` folder: what can be is recovered, the rest is copied, and the loss is named."""

import os
import shutil
import signal
import time

import pytest
from redis import Redis

from bubblewatch.engine.errors import InputError
from bubblewatch.schemas.settings import ServiceSettings
from bubblewatch.streaming.standalone import valkey_recovery as module
from bubblewatch.streaming.standalone.data_folder import opened_folder
from bubblewatch.streaming.standalone.last_start import Start, lost_last_start, read_last_start, record_start
from bubblewatch.streaming.standalone.old_broker import empty_old_broker
from bubblewatch.streaming.standalone.servers import embedded_broker
from bubblewatch.streaming.standalone.valkey_recovery import recovered_valkey
from bubblewatch.streaming.state.inbox import Inbox
from tests.servers import wait_until
from tests.streaming.rig import Bench, Rig

KEYS = [b"first", b"second", b"third"]


@pytest.fixture(scope="module")
def killed(tmp_path_factory):
    """`first` is in the snapshot and the journal's base. The others are only in the commands since."""
    folder = tmp_path_factory.mktemp("killed")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(module, "_STAMP_SECONDS", 0.01)
        with recovered_valkey(folder) as (valkey, _), Redis.from_url(valkey.url) as client:
            for key in KEYS:
                client.set(key, bytes(10_000))
                stamp = client.get("watch:kept-at")
                wait_until(lambda stamp=stamp: client.get("watch:kept-at") != stamp)
                if key == b"first":
                    client.save()
                    client.bgrewriteaof()
                    wait_until(lambda: not list(folder.glob("valkey/*/*.1.*")))
            time.sleep(0.05)
            os.kill(valkey.pid, signal.SIGKILL)
    return folder


def cut(pattern, at):
    def damage(files):
        [file] = files.glob(pattern)
        data = file.read_bytes()
        file.write_bytes(data[: at(data)])

    return damage


def garble(files):
    [file] = files.glob("*/*.incr.aof")
    file.write_bytes(file.read_bytes().replace(b"$5\r\nthird", b"!5\r\nthird"))


def cut_all(files):
    for file in filter(os.path.isfile, files.rglob("*")):
        file.write_bytes(file.read_bytes()[:20])


@pytest.mark.parametrize(
    ("damage", "kept", "words"),
    [
        (cut("*/*.manifest", lambda data: 30), 3, "nothing is lost"),
        (cut("*/*.incr.aof", lambda data: data.index(b"third") + 50), 2, "What was stored from"),
        (garble, 2, "What was stored from"),
        (cut("*/*.base.rdb", lambda data: len(data) // 2), 1, "What was stored from"),
        (lambda files: shutil.rmtree(files / "appendonlydir"), 1, "What was stored from"),
        (cut_all, 0, "all is lost but the archive"),
    ],
    ids=["manifest", "journal cut", "journal garbled", "base", "journal gone", "everything"],
)
def test_valkey_goes_on_from_the_latest_that_is_whole(killed, tmp_path, caplog, damage, kept, words):
    shutil.copytree(killed, folder := tmp_path / "data")
    damage(folder / "valkey")
    with recovered_valkey(folder) as (valkey, loss), Redis.from_url(valkey.url) as client:
        assert [key for key in KEYS if client.exists(key)] == KEYS[:kept]
    [copy] = (folder / "damaged").iterdir()
    assert (
        words in caplog.text
        and (loss is None if kept == 3 else str(copy) in loss)
        and (copy / "dump.rdb").exists()
    )
    with recovered_valkey(folder) as (valkey, loss), Redis.from_url(valkey.url) as client:
        assert (loss, client.exists(*KEYS)) == (None, kept)


def test_a_kill_alone_is_no_damage(killed, tmp_path):
    shutil.copytree(killed, folder := tmp_path / "data")
    with recovered_valkey(folder) as (valkey, loss), Redis.from_url(valkey.url) as client:
        assert (loss, client.exists(*KEYS)) == (None, 3)


def test_a_cut_marker_is_written_anew_but_a_stranger_s_file_is_left_alone(tmp_path, caplog):
    (tmp_path / "watch.json").write_text('{"vers')
    with pytest.raises(InputError, match="not bubblewatch's"), opened_folder(tmp_path):
        pass
    (tmp_path / "valkey").mkdir()
    with opened_folder(tmp_path) as folder:
        assert folder.name in (tmp_path / "watch.json").read_text() and "No data was in it" in caplog.text


def test_a_cut_record_of_the_last_start_does_not_drop_its_settings_in_silence(tmp_path):
    record_start(tmp_path, start := Start(config="limits.toml"))
    os.truncate(tmp_path / "last-start.json", 10)
    assert read_last_start(tmp_path) == start and not list(lost_last_start(tmp_path))
    os.truncate(tmp_path / "last-start.spare.json", 10)
    assert "--config and flags are not kept" in next(lost_last_start(tmp_path))


@pytest.mark.parametrize("is_cut", [False, True])
def test_the_ticks_that_only_the_last_release_s_broker_has_are_taken_out_of_it(
    valkey, tmp_path, caplog, is_cut
):
    ticks = [{"symbol": symbol, "ts": number, "price": 1} for number, symbol in enumerate("AABAB")]
    with embedded_broker(tmp_path / "broker") as broker, Rig(broker.address, valkey.url, tmp_path) as rig:
        rig.send(ticks, partition=0)
    bench = Bench(valkey.client(), prefix=rig.settings.redis.prefix, bars=["1d"]).feed(ticks[:1])
    bench.partition.progress.ahead = {"B": 3}
    bench.save()
    if is_cut:
        os.truncate(tmp_path / "broker" / "kafka.json", 100)
    archived: list[ServiceSettings] = []
    empty_old_broker(rig.settings, bench.registry, tmp_path, archived.append)
    waiting = [it.key for it in Inbox(bench.registry).after(b"0", 10)]
    assert (waiting, len(archived)) == (([], 0) if is_cut else ([b"A", b"A", b"B"], 1))
    assert ("cannot give back" in caplog.text, (tmp_path / "damaged").exists()) == (is_cut, is_cut)
    assert not (tmp_path / "broker").exists()
