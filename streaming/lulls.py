"""Lets the threads of `watch` look less often while nothing happens, and wakes them all when something does.

Only a process through which every tick passes can know that. In any other, a pause is as long as was asked.
"""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_LONGEST_PAUSE_SECONDS = 1.0


class Lulls:
    """A lull begins `after` so many seconds without a `stir`."""

    def __init__(self, after: float = 1.0) -> None:
        self._after, self._are_allowed = after, False
        self._stirred_at = time.monotonic()
        self._stirred = threading.Condition()

    @contextmanager
    def allowed(self) -> Iterator[None]:
        self._are_allowed = True
        try:
            yield
        finally:
            self._are_allowed = False
            self.stir()

    @property
    def is_on(self) -> bool:
        return self._are_allowed and time.monotonic() - self._stirred_at >= self._after

    def stir(self) -> None:
        """Call when there is news for other threads."""
        with self._stirred:
            self._stirred_at = time.monotonic()
            self._stirred.notify_all()

    def sleep(self, longest: float = _LONGEST_PAUSE_SECONDS) -> bool:
        """Until the next `stir`, if there is a lull. Returns whether there was one."""
        with self._stirred:
            if was_on := self.is_on:
                self._stirred.wait(longest)
        return was_on

    def pause(self, stop: threading.Event, seconds: float) -> bool:
        """Like `stop.wait(seconds)`, but in a lull it `sleep`s."""
        return stop.is_set() or stop.wait(0 if self.sleep() else seconds)


LULLS = Lulls()
