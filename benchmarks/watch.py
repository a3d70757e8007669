"""`bubblewatch watch`: from the command to a filled desk, and from a posted tick to the webhook's message.

The command runs as its user would run it, on its embedded servers, with a local webhook. An earlier start
warms the kernel cache. Times are by the clock.
"""

import argparse
import statistics
import tempfile
import time
from pathlib import Path

from bubblewatch.batch.nightly.archive.history import read_history
from bubblewatch.engine import Monitor
from tests.streaming.notify.webhook import Webhook
from tests.streaming.standalone.watcher import Watcher, prices, surge


def time_start(watcher: Watcher, started: float, archive: Path, symbols: list[str], days: int) -> None:
    def has_all_symbols() -> bool:
        items = watcher.ask("symbols?limit=1000")["items"]
        return [item["bars"] for item in items] == [days] * len(symbols)

    def has_whole_charts() -> bool:
        histories = (read_history(archive, symbol, "1d") for symbol in symbols[::-12])
        return all(history and len(history.times) == days for history in histories)

    for name, condition in (
        ("the desk answers", lambda: watcher.ask("overview")),
        ("every symbol is on it, with its past episodes", has_all_symbols),
        ("whole histories can be charted", has_whole_charts),
    ):
        watcher.until(lambda condition=condition: time.sleep(0.15) or condition(), 280)
        print(f"  {name:48}{time.monotonic() - started:6.1f} s", flush=True)


def time_alert(watcher: Watcher, hook: Webhook, table, symbol: str) -> float:
    """Posts a run-up, of which the last tick closes the first bar that alerts."""
    monitor, ticks = Monitor(bars=["1d"]), surge(table, symbol, 60)
    monitor.update_many(symbol, table.index, table[symbol])
    last = next(n for n, it in enumerate(ticks) if monitor.update(symbol, it["ts"], it["price"]))
    watcher.ask("ticks", ticks[:last])
    time.sleep(0.5)
    before, posted = len(hook.messages), time.monotonic()
    watcher.ask("ticks", ticks[last])
    watcher.until(lambda: len(hook.messages) > before)
    assert hook.titles[before:] == [hook.titles[-1]] and hook.titles[-1].startswith(f"{symbol}:")
    return hook.messages[-1]["at"] - posted


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="5 symbols, and no warming of the cache")
    quick = parser.parse_args().quick
    count, days, alerts = (5, 400, 1) if quick else (100, 2520, 10)
    table = prices([f"S{number:03}" for number in range(count)], days)
    with tempfile.TemporaryDirectory() as name, Webhook() as hook:
        folder = Path(name)
        table.to_csv(folder / "prices.csv")
        if not quick:
            (folder / "warm").mkdir()
            table.iloc[:400, :1].to_csv(folder / "warm.csv")
            with Watcher(folder / "warm", folder / "warm.csv") as watcher:
                watcher.ready()
        print(f"From the command, with {count} symbols of {days:,} daily closes, until")
        started = time.monotonic()
        with Watcher(folder, folder / "prices.csv", "--notify", hook.url) as watcher:
            time_start(watcher, started, folder / "data" / "archive", list(table), days)
            assert not hook.messages, "history notifies no one"
            waits = [time_alert(watcher, hook, table, symbol) for symbol in table.columns[:alerts]]
    print(f"From a posted tick to the webhook's message, {alerts} time(s)")
    print(f"  median {statistics.median(waits):.2f} s, longest {max(waits):.2f} s")


if __name__ == "__main__":
    main()
