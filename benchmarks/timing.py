"""Processor time, which other work on the machine disturbs less than it does the clock."""

import time
from collections.abc import Callable


def cpu_seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start
