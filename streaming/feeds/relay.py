"""A recorded or piped feed's messages, onto the tick topic."""

import contextlib
import gzip
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from bubblewatch.engine.errors import InputError
from bubblewatch.schemas.dead_letters import DeadLetter
from bubblewatch.schemas.ticks import Tick
from bubblewatch.streaming.feeds.publishing import Destination, Pace
from bubblewatch.streaming.feeds.vendors import BadMessage, FeedDecoder

_MOST_WARNINGS = 20


def _messages(decoder: FeedDecoder, file: str) -> Iterator[Tick | BadMessage]:
    with contextlib.ExitStack() as opened:
        source: Any = sys.stdin.buffer if file == "-" else opened.enter_context(Path(file).open("rb"))
        source = gzip.GzipFile(fileobj=source) if file.endswith(".gz") else source
        try:
            while chunk := source.read1(1 << 16):
                yield from decoder.feed(chunk)
        except EOFError:
            raise InputError(f"{file} is cut short") from None
    yield from decoder.finish()


def relay(
    decoder: FeedDecoder, file: str, topic: Destination, pace: Pace | None, warn: Callable[[str], None]
) -> tuple[set[str], int]:
    """Send the trades in `file` (`-` is standard input), and return their symbols and their number."""
    symbols: set[str] = set()
    ticks = bad = 0
    for item in _messages(decoder, file):
        if isinstance(item, Tick):
            if pace is not None and isinstance(item.ts, int):
                pace.wait_for(item.ts)
            topic.send(item.symbol, item)
            symbols.add(item.symbol)
            ticks += 1
            continue
        bad += 1
        if bad <= _MOST_WARNINGS or item.from_vendor:
            warn(f"{file}, line {item.line}: {item.reason}")
        topic.dead_letter(
            DeadLetter.of("unreadable_message", item.reason, (file, -1, item.line), None, item.raw)
        )
    warn(
        f"Passed over {decoder.passed_over:,} other, {decoder.repeated:,} repeated and {bad:,} bad messages."
    )
    if not ticks:
        raise InputError(f"{file} holds no trade of this feed")
    return symbols, ticks
