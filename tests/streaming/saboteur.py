"""`python saboteur.py STEP run ...`: a real worker that is killed at one step of a checkpoint with alerts."""

import os
import signal
import sys
import time

import kafka
from kafka import KafkaConsumer
from redis.exceptions import TimeoutError as RedisTimeoutError

from bubblewatch.cli.main import main
from bubblewatch.streaming.state.store import PartitionStore
from bubblewatch.streaming.worker.output.topic_writer import TopicWriter
from bubblewatch.streaming.worker.owned_partition import OwnedPartition

STEPS = ("applied", "built", "stored", "half-published", "acknowledged")


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def sabotage(step):
    consume, write, send = OwnedPartition.consume, PartitionStore.write, TopicWriter._hand_over
    stored, lost = set(), set()

    def consume_then_die(owned, *records):
        consume(owned, *records)
        if step == "applied" and owned.partition.pipeline.output.alerts:
            die()

    def write_or_die(store, checkpoint):
        acknowledged = any((store.number, sequence) in stored for sequence in checkpoint.delivered)
        if (step == "built" and checkpoint.alerts) or (step == "acknowledged" and acknowledged):
            die()
        sequence = write(store, checkpoint)
        if checkpoint.alerts:
            stored.add((store.number, sequence))
            if step == "stored":
                die()
        if step == "reply-lost" and checkpoint.alerts and (store.number, sequence) not in lost:
            lost.add((store.number, sequence))
            store.sequence -= 1  # as if the reply had never come
            raise RedisTimeoutError("the reply was lost")
        return sequence

    def send_then_die(writer, outgoing):
        receipt = send(writer, outgoing)
        if step == "half-published" and writer.topic.startswith("alerts"):
            receipt.wait()
            die()
        return receipt

    OwnedPartition.consume, PartitionStore.write, TopicWriter._hand_over = (
        consume_then_die,
        write_or_die,
        send_then_die,
    )


def hurry():
    """Short polls time out at once and a pause follows, so a rebalance goes on between two polls."""
    poll = KafkaConsumer.poll

    def poll_then_pause(consumer, timeout_ms):
        if timeout_ms >= 1000:
            return poll(consumer, timeout_ms)
        records = poll(consumer, 2)
        time.sleep(0.1)
        return records

    KafkaConsumer.poll = poll_then_pause


if __name__ == "__main__":
    if sys.argv[1] == "untested-client":
        kafka.__version__ = "3.99.0"
    hurry() if sys.argv[1] == "hurried" else sabotage(sys.argv[1])
    main(sys.argv[2:])
