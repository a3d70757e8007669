"""The soak of `watch`: faults of the one process and its embedded servers, against an undisturbed `Monitor`."""

import random
import sys
import time
from collections import Counter

from tests.streaming.standalone.faults import FAULTS, Run, kept_and_expected


def soak_watch(folder, count, seed):
    rng, began = random.Random(seed), time.monotonic()
    faults = [*FAULTS, *rng.choices(list(FAULTS), list(FAULTS.values()), k=max(count - len(FAULTS), 0))]
    faults = rng.sample(faults, count)
    folder.mkdir(parents=True, exist_ok=True)
    with Run(folder, seed) as run:
        for number, fault in enumerate(faults, 1):
            print(f"{time.monotonic() - began:6.0f} s  {number:4}  {fault.__name__}", file=sys.stderr)
            fault(run)
        results = kept_and_expected(run)
    for name, times in sorted(Counter(fault.__name__ for fault in faults).items()):
        print(f"{times:4}  {name.replace('_', ' ')}")
    print(
        f"{len(faults)} faults and {len(run.posted):,} acknowledged ticks in {time.monotonic() - began:.0f} s"
    )
    for what, (kept, expected) in results.items():
        ours, theirs = (Counter(it.items() if isinstance(it, dict) else it) for it in (kept, expected))
        print(
            f"{what}: {(theirs - ours).total()} of {len(expected):,} missing, {(ours - theirs).total()} too many"
        )
    messages = Counter((it["title"], it["message"].partition("http")[0]) for it in run.hook.messages)
    print(f"messages: {messages.total()}, of which sent again: {messages.total() - len(messages)}")
    return all(kept == expected for kept, expected in results.values()) and "Traceback" not in run.output
