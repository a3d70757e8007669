"""What can be done to any server: start, stop, kill, restart, freeze."""

import signal
from abc import ABC, abstractmethod
from contextlib import contextmanager
from pathlib import Path

from bubblewatch.streaming.standalone.servers import LOOPBACK, ServerProcess, free_port

# Generous, because a JVM on a loaded two-core machine is slow; a server that exits is noticed at once.
START_TIMEOUT = 120


class Server(ABC):
    """A server that keeps its port and its folder across restarts."""

    def __init__(self, folder):
        self.folder = Path(folder).resolve()
        self.folder.mkdir(parents=True, exist_ok=True)
        self.log = self.folder / f"{type(self).__name__.lower()}.log"
        self.port = free_port()
        self.address = f"{LOOPBACK}:{self.port}"
        self._process = None

    @abstractmethod
    def _command(self):
        """Write any configuration files, and return the command line."""

    @abstractmethod
    def _answers(self):
        """Whether the server is ready for clients. An OSError counts as no."""

    @property
    def pid(self):
        return self._process.pid

    @property
    def running(self):
        return self._process is not None and self._process.running

    def start(self):
        """Start the server unless it is running, and wait until it answers."""
        if not self.running:
            self.kill()
            self._process = ServerProcess(self._command(), self.log)
        try:
            self._process.wait_ready(self._answers, START_TIMEOUT)
        except BaseException:
            self.kill()
            raise
        return self

    def stop(self):
        """SIGTERM: an orderly shutdown."""
        if self._process:
            self._process.close(grace=60)

    def kill(self):
        """SIGKILL: a crash."""
        if self._process:
            self._process.kill()

    def restart(self):
        self.stop()
        self.start()

    def pause(self):
        """SIGSTOP: connections stay open, and nothing answers."""
        self._process.send_signal(signal.SIGSTOP)

    def resume(self):
        self._process.send_signal(signal.SIGCONT)

    @contextmanager
    def paused(self):
        self.pause()
        try:
            yield
        finally:
            self.resume()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()
