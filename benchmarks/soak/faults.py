"""Each fault sends one round of ticks while it lasts, and is over when it returns."""

import signal
import time
from contextlib import ExitStack, closing, contextmanager

from bubblewatch.streaming.clock import now_ms
from bubblewatch.streaming.connections import kafka_producer
from tests.servers import wait_until
from tests.streaming.rig import encode

FAULTS = {}


def fault(weight):
    return lambda function: FAULTS.setdefault(function, weight) and function


@contextmanager
def midway(run, ticks):
    """The block begins while the workers are busy with the first half, and the second half follows it."""
    run.send(ticks[: len(ticks) // 2])
    time.sleep(run.rng.uniform(0, 0.1))
    yield
    run.send(ticks[len(ticks) // 2 :])


def during(run, ticks, longest=2.0):
    run.send(ticks)
    time.sleep(run.rng.uniform(0.3, longest))


def _any_topic(run):
    return run.rng.choice([run.kafka.ticks_topic, run.kafka.alerts_topic, run.kafka.bars_topic])


@fault(3)
def worker_killed(run, ticks):
    name = run.rng.choice(sorted(run.workers))
    run.workers[name].ready()
    with midway(run, ticks):
        run.workers[name].kill()
        run.replace(name)


@fault(1)
def worker_stopped(run, ticks):
    name = run.rng.choice(sorted(run.workers))
    run.workers[name].ready()
    with midway(run, ticks):
        run.workers[name].send_signal(signal.SIGTERM)
        assert run.workers[name].exit_code(120) == 0
        run.replace(name)


@fault(2)
def worker_frozen(run, ticks):
    worker = run.workers[run.rng.choice(sorted(run.workers))]
    worker.send_signal(signal.SIGSTOP)
    during(run, ticks, 2 * run.kafka.session_timeout_seconds)
    worker.send_signal(signal.SIGCONT)


@fault(1)
def broker_killed(run, ticks):
    node = run.rng.choice(run.cluster.nodes)
    with midway(run, ticks):
        node.kill()
    node.start()
    run.cluster.await_replicas()


@fault(1)
def broker_frozen(run, ticks):
    with midway(run, ticks), run.rng.choice(run.cluster.nodes).paused():
        time.sleep(run.rng.uniform(1, 6))
    run.cluster.await_replicas()


@fault(0.2)
def all_brokers_frozen(run, ticks):
    """Until the stored state, from which the desk takes it, says so."""
    run.rest()
    with midway(run, ticks), ExitStack() as frozen:
        for node in run.cluster.nodes:
            frozen.enter_context(node.paused())
        wait_until(lambda: run.troubles("kafka_down"), 60, "the workers to say that Kafka is down")
    run.cluster.await_replicas()


@fault(2)
def bad_ticks_among_good(run, ticks):
    """They change no state, and make no symbol."""
    run.send([tick | {"symbol": "NEVER", "price": -5} for tick in ticks[:20]])
    run.send(ticks)


@fault(8)
def leader_changed(run, ticks):
    with midway(run, ticks):
        run.cluster.move_leader(_any_topic(run), run.rng.randrange(run.kafka.partitions))


def _withdrawn(run, ticks, operation, seconds=None, **resource):
    run.guest.withdraw(operation, **resource)
    during(run, ticks)
    time.sleep(seconds or 0)
    run.guest.allow(operation, **resource)


@fault(5)
def alerts_refused(run, ticks):
    _withdrawn(run, ticks, "Write", topic=run.kafka.alerts_topic)


@fault(3)
def bars_refused(run, ticks):
    _withdrawn(run, ticks, "Write", topic=run.kafka.bars_topic)


@fault(2)
def dead_letters_refused(run, ticks):
    with_junk = [{"symbol": "JUNK", "ts": "noon"}, *ticks]
    _withdrawn(run, with_junk, "Write", topic=run.kafka.dead_letters_topic)


@fault(2)
def reading_refused(run, ticks):
    _withdrawn(run, ticks, "Read", topic=run.kafka.ticks_topic)


@fault(1)
def group_refused(run, ticks):
    _withdrawn(run, ticks, "Read", group=run.kafka.group)


def long_outage(run, ticks):
    run.rest()
    _withdrawn(run, ticks, "Write", 70, topic=run.kafka.bars_topic)


@fault(2)
def size_limit_lowered(run, ticks):
    topic = run.rng.choice([run.kafka.alerts_topic, run.kafka.bars_topic])
    run.cluster.configure_topic(topic, {"max.message.bytes": "4096"})
    during(run, ticks)
    run.cluster.configure_topic(topic, {"max.message.bytes": "1048588"})


@fault(2)
def dead_letter_too_large(run, ticks):
    with midway(run, ticks):
        run.send(ticks[:1], value=lambda _: run.rng.randbytes(300_000))


@fault(2)
def tombstones_and_registry_framing(run, ticks):
    run.send(ticks[:16], value=lambda _: None)
    run.send(ticks, value=lambda tick: b"\0\0\0\0\1" + encode(tick))


@fault(3)
def transactions_aborted_and_committed(run, ticks):
    options = {"transactional_id": f"{run.kafka.group}-feed", "max_block_ms": 120_000}
    with closing(kafka_producer(run.kafka, **options)) as producer:
        producer.init_transactions()
        for factor in (1.5, 1, 0.7):
            producer.begin_transaction()
            run.send([tick | {"price": tick["price"] * factor} for tick in ticks], producer=producer)
            producer.commit_transaction() if factor == 1 else producer.abort_transaction()


@fault(2)
def producer_clock_50_minutes_fast(run, ticks):
    run.cluster.configure_topic(run.kafka.ticks_topic, {"message.timestamp.type": "CreateTime"})
    time.sleep(0.5)
    run.send(ticks[:16], timestamp_ms=now_ms() + 50 * 60_000)
    run.send(ticks[16:])
    run.cluster.configure_topic(run.kafka.ticks_topic, {"message.timestamp.type": "LogAppendTime"})


@fault(4)
def redis_failover(run, ticks):
    with midway(run, ticks):
        run.pair.fail_over()


@fault(4)
def redis_failover_that_loses_writes(run, ticks):
    with midway(run, ticks):
        run.pair.fail_over(abruptly=True)


@fault(2)
def redis_killed(run, ticks):
    with midway(run, ticks):
        run.pair.primary.kill()
    run.pair.primary.start()


@fault(0.2)
def redis_emptied(run, ticks):
    run.rest()
    with midway(run, ticks), run.pair.primary.client() as client:
        client.flushall()
    wait_until(lambda: run.troubles("state_lost"), 120, "the workers to say that Redis has lost its data")
    run.rest()


@fault(2)
def redis_frozen(run, ticks):
    with run.pair.primary.paused():
        during(run, ticks, 3)


@fault(2)
def redis_out_of_memory(run, ticks):
    with run.pair.primary.client() as client:
        client.config_set("maxmemory", 1)
        during(run, ticks)
        client.config_set("maxmemory", 0)


@fault(2)
def redis_forgets_scripts_and_clients(run, ticks):
    with midway(run, ticks), run.pair.primary.client() as client:
        client.script_flush()
        client.client_kill_filter(_type="normal")
