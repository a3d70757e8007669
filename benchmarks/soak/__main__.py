"""`python -m benchmarks.soak [--faults N] [--seed S] [--quick] [--watch]`. Exits with 1 on a loss or a silence."""

import argparse
import random
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from benchmarks.soak.deployment import Deployment, Silences, market
from benchmarks.soak.faults import FAULTS, long_outage
from benchmarks.soak.standalone import soak_watch
from tests.servers import ReplicatedValkey
from tests.servers.brokers import KafkaCluster
from tests.streaming.market import Result

LONGEST_SILENCE = 60
FAULTS_BETWEEN_RESTS = 10
MOST_SECONDS = 3600


def schedule(count, rng):
    """Every kind once, and the rest by weight. One outage lasts over a minute, or no silence could."""
    rest = rng.choices(list(FAULTS), list(FAULTS.values()), k=max(count - len(FAULTS) - 1, 0))
    faults = [*FAULTS, long_outage, *rest]
    rng.shuffle(faults)
    return faults if count > len(FAULTS) else rng.sample(list(FAULTS), count)


def soak(folder, count, seed):
    rng = random.Random(seed)
    faults, rounds, began = schedule(count, rng), market(count, seed), time.monotonic()
    with KafkaCluster(folder) as kafka, ReplicatedValkey(folder, durable=True) as redis:
        with Deployment(kafka, redis, folder, rng) as calm:
            for ticks in rounds:
                calm.send(ticks)
            calm.rest()
            expected = Result.of(calm)
        with Deployment(kafka, redis, folder, rng) as stormy, Silences(stormy) as silences:
            for number, (fault, ticks) in enumerate(zip(faults, rounds, strict=True), 1):
                if time.monotonic() - began > MOST_SECONDS:
                    raise TimeoutError(f"only {number} faults fitted into {MOST_SECONDS} s")
                print(f"{time.monotonic() - began:6.0f} s  {number:4}  {fault.__name__}", file=sys.stderr)
                fault(stormy, ticks)
                if number % FAULTS_BETWEEN_RESTS == 0:  # the others come while it recovers from the last
                    stormy.rest()
            stormy.rest()
            found, repeats = Result.of(stormy), len(stormy.read("alerts")) - len(expected.alerts)
    for name, times in sorted(Counter(fault.__name__ for fault in faults).items()):
        print(f"{times:4}  {name.replace('_', ' ')}")
    print(f"{len(faults)} faults and {sum(map(len, rounds)):,} ticks in {time.monotonic() - began:.0f} s")
    differing = 0
    for part in ("state", "alerts", "bars"):
        ours, theirs = getattr(found, part), getattr(expected, part)
        wrong = [key for key in ours.keys() | theirs.keys() if ours.get(key) != theirs.get(key)]
        differing += len(wrong)
        print(f"{part}: {len(wrong)} of {len(theirs):,} differ from the undisturbed run", *wrong[:3])
    print(f"alerts that were published again: {repeats}")
    print(f"longest that a partition was stuck: {silences.longest_stuck:.0f} s")
    print(f"longest that it was stuck while its worker said ready: {silences.longest_hidden:.0f} s")
    return not differing and expected.alerts and silences.longest_hidden < LONGEST_SILENCE


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, help="by default 200, or 20 with --watch")
    parser.add_argument("--watch", action="store_true", help="of `watch` on its embedded servers")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--quick", action="store_true", help="five faults")
    parser.add_argument(
        "--keep", metavar="FOLDER", help="keep the servers' and workers' logs in this new folder"
    )
    arguments = parser.parse_args()
    run, usual_count = (soak_watch, 20) if arguments.watch else (soak, 200)
    count = 5 if arguments.quick else arguments.faults or usual_count
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(not run(Path(arguments.keep or scratch), count, arguments.seed))
