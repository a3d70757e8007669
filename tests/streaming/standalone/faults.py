"""Faults of `watch` and its embedded servers, for a test and for the soak.

Each posts one round of ticks while it lasts. Whatever was acknowledged must end up applied exactly once.
"""

import os
import signal
import time
from contextlib import ExitStack, closing, suppress

import numpy as np
import pandas as pd
from kafka import TopicPartition

from bubblewatch.engine import Monitor
from bubblewatch.schemas.settings import ServiceSettings
from bubblewatch.streaming.connections import kafka_admin, kafka_consumer
from bubblewatch.streaming.notify.delivery_log import read_deliveries
from bubblewatch.streaming.standalone.reaching import reaching
from bubblewatch.streaming.state.maintenance.holding import holding
from bubblewatch.streaming.state.registry import opened_registry
from tests.servers import wait_until
from tests.streaming.notify.webhook import Webhook
from tests.streaming.standalone.watcher import DAY, Watcher, children, prices

SYMBOLS = [f"S{number}" for number in range(8)]
HISTORY_DAYS, TICKS_A_DAY = 400, 2
FAULTS = {}


def fault(weight):
    return lambda function: FAULTS.setdefault(function, weight) and function


class Run(ExitStack):
    """`watch` on a file of history, with a webhook. `posted` are the ticks that it has acknowledged."""

    def __init__(self, folder, seed=0):
        super().__init__()
        self.folder, self.data, self.rng = folder, folder / "data", np.random.default_rng(seed)
        self.table, self.posted, self.output = prices(SYMBOLS, HISTORY_DAYS, seed), [], ""
        self.table.to_csv(folder / "prices.csv")
        self._prices, self._ticks = self.table.iloc[-1].to_numpy(), 0

    def __enter__(self):
        self.hook = self.enter_context(Webhook())
        self.callback(self.stop)
        self.start()
        return self

    def start(self):
        self.watcher = Watcher(self.folder, "prices.csv", "--notify", self.hook.url)
        self.watcher.ready()

    def stop(self):
        self.watcher.__exit__()
        self.output += self.watcher.output

    def kill(self):
        """Everything at once, and the servers first, so that none has a moment to save."""
        servers = children(self.watcher.process.pid)
        for pid in (self.server("valkey"), self.server("noida"), self.watcher.process.pid):
            os.kill(pid, signal.SIGKILL)
        self.stop()
        wait_until(lambda: not servers & children(None), 30, "the servers to go")

    def server(self, name):
        [pid] = wait_until(lambda: children(self.watcher.process.pid, name), 60, name)
        return pid

    def next_ticks(self, days=20):
        """Some symbol is always running away, so that nearly every round raises an alert."""
        count, start = days * TICKS_A_DAY, self.table.index[-1].value // 10**6 + DAY
        steps = self.rng.normal(0, 0.002, (count, len(SYMBOLS)))
        steps[:, self.rng.integers(len(SYMBOLS))] += self.rng.choice([-0.012, 0.012])
        path = self._prices * np.exp(steps.cumsum(0))
        times = [start + (self._ticks + it) * DAY // TICKS_A_DAY for it in range(count)]
        self._prices, self._ticks = path[-1], self._ticks + count
        return [
            {"symbol": symbol, "ts": ts, "price": price}
            for ts, row in zip(times, path.tolist(), strict=True)
            for symbol, price in zip(SYMBOLS, row, strict=True)
        ]

    def post(self, bad=()):
        ticks = self.next_ticks()
        answer = self.watcher.ask("ticks", [*bad, *ticks])
        assert answer["accepted"] == len(ticks), answer
        self.posted += ticks
        return answer

    def notices(self):
        return " ".join(it["text"] for it in self.watcher.ask("overview")["notices"])

    def expected_alerts(self):
        """By id, whether each is news: from a monitor that nothing disturbs."""
        monitor, times = Monitor(bars=["1d"]), [time.value // 10**6 for time in self.table.index]
        past = [it for symbol in SYMBOLS for it in monitor.update_many(symbol, times, self.table[symbol])]
        news = [
            it for tick in self.posted for it in monitor.update(tick["symbol"], tick["ts"], tick["price"])
        ]
        return {it.id: False for it in past} | {it.id: True for it in news}

    def expected_bars(self):
        """The close and the number of ticks of each posted bar but the last, which is open."""
        ticks = pd.DataFrame(self.posted)
        ticks = ticks[ticks["ts"] // DAY < ticks["ts"].max() // DAY]
        bars = ticks.groupby(["symbol", ticks["ts"] // DAY])["price"].agg(["last", "size"])
        return {name: tuple(row) for name, row in zip(bars.index, bars.to_numpy().tolist(), strict=True)}

    def desk_alerts(self):
        pages = (self.watcher.ask(f"alerts?symbol={it}&limit=1000")["items"] for it in SYMBOLS)
        return sorted(it["id"] for page in pages for it in page)

    def told(self):
        """The ids of the alerts that went out, or that the notifier found to be no news after an earlier one."""
        with reaching(self.data, ServiceSettings()) as settings, opened_registry(settings.redis) as registry:
            log = read_deliveries(registry.client, settings.redis.prefix, count=100_000)
        return sorted(
            {it.alert for _, it in log if it.outcome in ("delivered", "folded", "counted", "already_told")}
        )

    def archived(self):
        """The ids of the alerts, and the posted bars, each with all the versions of it that there are."""
        alerts, bars = (pd.read_parquet(self.data / "archive" / name) for name in ("alerts", "bars"))
        days = (bars["start"] - pd.Timestamp(0, tz="UTC")).dt.days
        found = {}
        for row, day in zip(bars[["symbol", "close", "ticks"]].itertuples(index=False), days, strict=True):
            if day > self.table.index[-1].value // 10**6 // DAY:
                found[row.symbol, day] = (*found.get((row.symbol, day), ()), row.close, row.ticks)
        return sorted(alerts["id"]), found


def kept_and_expected(run):
    """Stop the run once it has caught up. Returns pairs that must be equal, by what they are."""
    alerts, bars = run.expected_alerts(), run.expected_bars()
    days = HISTORY_DAYS + len(bars) // len(SYMBOLS)
    run.watcher.until(lambda: all(it["bars"] >= days for it in run.watcher.ask("symbols")["items"]))
    on_desk, symbols = run.desk_alerts(), [it["symbol"] for it in run.watcher.ask("symbols")["items"]]
    news = sorted(name for name, is_news in alerts.items() if is_news)
    with suppress(AssertionError):  # the comparison says what is missing
        run.watcher.until(lambda: run.told() == news, 30)
    told = run.told()
    run.close()
    archived_alerts, archived_bars = run.archived()
    return {
        "symbols": (symbols, SYMBOLS),
        "alerts on the desk": (on_desk, sorted(alerts)),
        "alerts told to the webhook": (told, news),
        "alerts in the archive": (archived_alerts, sorted(alerts)),
        "bars in the archive": (archived_bars, bars),
    }


@fault(6)
def all_killed_at_once_after_the_answer(run):
    run.post()
    run.kill()
    run.start()


@fault(4)
def all_killed_a_moment_later(run):
    run.post()
    time.sleep(run.rng.uniform(0, 0.4))
    run.kill()
    run.start()


@fault(1)
def stopped(run):
    run.post()
    run.stop()
    assert run.watcher.process.returncode == 0
    run.start()


@fault(1)
def valkey_killed(run):
    run.post()
    os.kill(run.server("valkey"), signal.SIGKILL)
    assert run.watcher.process.wait(60) == 2
    run.stop()
    run.start()


@fault(2)
def valkey_frozen_beyond_its_time_out(run):
    run.post()
    os.kill(valkey := run.server("valkey"), signal.SIGSTOP)
    time.sleep(6)
    os.kill(valkey, signal.SIGCONT)
    run.watcher.until(lambda: run.watcher.ask("overview")["feed"]["state"] != "unreachable")


@fault(2)
def broker_killed_with_ticks_in_it(run):
    os.kill(broker := run.server("noida"), signal.SIGSTOP)
    run.post()
    os.kill(broker, signal.SIGKILL)
    wait_until(lambda: broker not in children(None), 30, "the broker to go")


@fault(2)
def broker_loses_unread_ticks(run):
    broker = run.server("noida")
    with (
        reaching(run.data, ServiceSettings()) as settings,
        opened_registry(settings.redis) as registry,
        closing(kafka_consumer(settings.kafka)) as consumer,
        closing(kafka_admin(settings.kafka)) as admin,
        holding(registry, registry.partitions()) as stores,  # so that nothing more is applied
    ):
        addresses = [TopicPartition(settings.kafka.ticks_topic, number) for number in stores]
        before = consumer.end_offsets(addresses)
        run.post()
        admin.delete_records(wait_until(lambda: (ends := consumer.end_offsets(addresses)) != before and ends))
    run.watcher.until(lambda: broker not in children(None))


@fault(2)
def all_killed_at_once_after_a_level_is_set(run):
    level = run.watcher.until(lambda: run.watcher.ask("levels", {"symbol": "S0", "above": 1e9}))
    run.kill()
    run.start()
    assert [it["id"] for it in run.watcher.ask("levels")] == [level["id"]]
    run.watcher.until(lambda: run.watcher.ask(f"levels?id={level['id']}", method="DELETE"))
    run.post()


@fault(1)
def broker_frozen_for_good(run):
    os.kill(broker := run.server("noida"), signal.SIGSTOP)
    run.post()
    run.watcher.until(lambda: run.watcher.ask("overview")["feed"]["state"] != "live")
    run.watcher.until(lambda: broker not in children(None))


@fault(2)
def killed_and_its_files_damaged(run):
    """In ways that lose nothing: the journal's end is as a power cut may leave it."""
    run.post()
    run.kill()
    for file in (
        *run.data.glob("pipe/*.json"),
        run.data / "watch.json",
        *run.data.glob("valkey/*/*.manifest"),
    ):
        file.write_bytes(file.read_bytes()[:11])
    with max(run.data.glob("valkey/*/*.incr.aof"), key=os.path.getmtime).open("ab") as journal:
        journal.write(bytes(4096))
    run.start()
    assert "nothing is lost" in run.watcher.output


@fault(2)
def killed_while_the_archive_is_out_of_order(run):
    """A folder in the place of its lock refuses even root, as a disk that is full would."""
    lock = run.data / "archive" / "lock"

    def block():
        lock.unlink()
        lock.mkdir()
        return True

    run.watcher.until(block)
    run.post()
    run.watcher.until(lambda: "archive is not being kept up" in run.notices())
    run.kill()
    lock.rmdir()
    run.start()


@fault(1)
def start_refused(run):
    run.post()
    run.stop()
    refused = Watcher(run.folder, "prices.csv", "--bar", "1h")
    assert refused.process.wait(120) == 2 and "too sparse" in refused.output
    run.start()


@fault(4)
def bad_ticks_among_good(run):
    seconds, ts = int(time.time()), int(time.time() * 1000)
    bad = [{"symbol": "S0", "ts": seconds, "price": 1}, {"symbol": "NEW", "ts": ts, "price": -5}, {"ts": 1}]
    bad += [tick | {"ts": tick["ts"] - 30 * DAY} for tick in run.posted[:50]]
    assert run.post(bad)["rejected"] == len(bad)
    assert run.watcher.ask("overview")["feed"]["rejections"]
