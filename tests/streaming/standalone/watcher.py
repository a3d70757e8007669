"""`bubblewatch watch` as a process, driven as its user would."""

import json
import signal
import subprocess
import sys
import urllib.request

import numpy as np
import pandas as pd

from tests.requirements import program
from tests.servers import free_port, wait_until

DAY = 86_400_000
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def prices(symbols, days, seed=0):
    """Daily closes from 2010 on, a column a symbol. Each ran away once, half-way, and has long been calm."""
    steps = np.random.default_rng(seed).normal(0, 0.002, (days, len(symbols)))
    steps[days // 2 : days // 2 + 30] += 0.02
    steps[-150:] = np.resize([0.002, -0.002], 150)[:, None]
    return pd.DataFrame(
        100 * np.exp(steps.cumsum(0)), pd.date_range("2010-01-01", periods=days, name="date"), symbols
    )


def surge(table, symbol, days=30):
    """The ticks of a run-up that follows the table's last day."""
    start, price = table.index[-1].value // 10**6 + DAY // 2, table[symbol].iloc[-1]
    return [{"symbol": symbol, "ts": start + n * DAY, "price": price * 1.02**n} for n in range(1, days)]


def children(pid, name=""):
    """The living children of that process, or with None all processes, whose program's name holds `name`."""
    listing = subprocess.check_output([program("ps"), "-axo", "pid=,ppid=,stat=,comm="], text=True)
    rows = [line.split(maxsplit=3) for line in listing.splitlines()]
    return {
        int(own)
        for own, parent, state, command in rows
        if pid in (None, int(parent)) and not state.startswith("Z") and name in command
    }


class Watcher:
    def __init__(self, folder, *arguments):
        self.port, self._log = free_port(), folder / f"watch-{free_port()}.log"
        where = ["--data-dir", folder / "data", "--port", self.port]
        command = [sys.executable, "-m", "bubblewatch.cli", "watch", *map(str, [*arguments, *where])]
        with self._log.open("w") as output:
            self.process = subprocess.Popen(command, cwd=folder, stdout=output, stderr=output)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.send_signal(signal.SIGINT)
        try:
            self.process.wait(60)
        finally:
            self.process.kill()

    @property
    def output(self):
        return self._log.read_text()

    def until(self, condition, timeout=120):
        def holds():
            assert self.process.poll() is None, self.output
            try:
                return condition()
            except OSError:
                return False

        try:
            return wait_until(holds, timeout)
        except AssertionError as error:
            raise AssertionError(f"{error}\n{self.output}") from None

    def ready(self):
        self.until(lambda: "Ctrl-C stops" in self.output, 280)
        return self

    def ask(self, path, body=None, method=None):
        data = None if body is None else json.dumps(body).encode()
        request = urllib.request.Request(f"http://127.0.0.1:{self.port}/api/{path}", data, method=method)
        with _DIRECT.open(request, timeout=60) as reply:
            return json.loads(reply.read() or "null")

    def metric(self, start):
        """The value of the first sample whose line begins so, if there is one."""
        with _DIRECT.open(f"http://127.0.0.1:{self.port}/metrics", timeout=60) as reply:
            lines = reply.read().decode().splitlines()
        return next((float(line.rpartition(" ")[2]) for line in lines if line.startswith(start)), None)
