"""Polling in place of fixed sleeps."""

import time


def wait_until(condition, timeout=30, what="the condition", *, interval=0.05):
    """Return the first true value of `condition()`, or fail naming `what` after `timeout` seconds."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"waited {timeout:g} s for {what}; last value: {value!r}")
        time.sleep(interval)
    return value
