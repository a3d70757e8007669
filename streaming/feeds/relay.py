"""A recorded or piped feed's messages, onto the tick topic."""

import contextlib
import gzip
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from kafka.errors import KafkaError

from bubblewatch.engine.errors import InputError
from bubblewatch.schemas.dead_letters import DeadLetter
from bubblewatch.schemas.sections.kafka import KafkaSettings
from bubblewatch.schemas.ticks import Tick
from bubblewatch.streaming.connections import UnreachableError
from bubblewatch.streaming.feeds.json_stream import Frame
from bubblewatch.streaming.feeds.messages import BadMessage, FeedDecoder
from bubblewatch.streaming.feeds.publishing import Destination, Pace, Publisher, publisher, send_by_symbol
from bubblewatch.streaming.feeds.vendors import VENDORS

_MOST_WARNINGS = 20
_IN_ARRAYS_FROM = 200  # ticks that arrive at once
_CHUNK_BYTES = 1 << 22


def _chunks(decoder: FeedDecoder, file: str) -> Iterator[list[Tick | BadMessage]]:
    with contextlib.ExitStack() as opened:
        source: Any = sys.stdin.buffer if file == "-" else opened.enter_context(Path(file).open("rb"))
        source = gzip.GzipFile(fileobj=source) if file.endswith(".gz") else source
        try:
            while chunk := source.read1(_CHUNK_BYTES):
                yield list(decoder.feed(chunk))
        except EOFError:
            raise InputError(f"{file} is cut short") from None
    yield list(decoder.finish())


def describe_unrecognised(message: bytes) -> str:
    fitting = (
        name
        for name, mapping in VENDORS.items()
        if any(isinstance(it, Tick) for it in FeedDecoder(mapping).read(Frame(message, 1)))
    )
    hint = "".join(f"; it reads as a trade of {name}" for name in fitting)
    excerpt = " ".join(message[:200].decode(errors="replace").split())
    return f"no trade has been recognised yet, and this feed has no message like {excerpt}{hint}"


@contextlib.contextmanager
def dead_letters(
    settings: KafkaSettings, warn: Callable[[str], None]
) -> Iterator[Callable[[DeadLetter], None]]:
    """Connects at the first, with a producer of its own: a refusal here must not cost a tick."""
    opened: list[Publisher | None] = []

    @contextlib.contextmanager
    def tolerated() -> Iterator[None]:
        try:
            yield
        except (KafkaError, UnreachableError) as error:
            warn(f"Bad messages cannot be kept on {settings.dead_letters_topic}: {error}")
            opened[:] = [None]

    def keep(letter: DeadLetter) -> None:
        with tolerated():
            if not opened:
                opened.append(stack.enter_context(publisher(settings, topic=settings.dead_letters_topic)))
            if opened[0] is not None:
                opened[0].send("", letter)

    stack = contextlib.ExitStack()
    try:
        yield keep
    finally:
        with tolerated():
            stack.close()


def relay(
    decoder: FeedDecoder,
    file: str,
    topic: Destination,
    pace: Pace | None,
    warn: Callable[[str], None],
    keep: Callable[[DeadLetter], None] | None,
) -> tuple[set[str], int]:
    """Send the trades in `file` (`-` is standard input), and return their symbols and their number.

    Bad messages are given to `keep`. Without it, as in a dry run, ticks go one by one, in their order.
    """
    symbols: set[str] = set()
    count, bad, has_warned = 0, 0, False
    for items in _chunks(decoder, file):
        ticks = [item for item in items if isinstance(item, Tick)]
        for fault in (item for item in items if isinstance(item, BadMessage)):
            bad += 1
            if bad <= _MOST_WARNINGS or fault.from_vendor:
                warn(f"{file}, line {fault.line}: {fault.reason}")
            place = file, -1, fault.line
            if keep is not None:
                keep(DeadLetter.of("unreadable_message", fault.reason, place, None, fault.raw))
        _send(topic, ticks, pace, in_arrays=keep is not None)
        symbols.update(tick.symbol for tick in ticks)
        count += len(ticks)
        if decoder.unrecognised and not has_warned:
            warn(f"{file}: {describe_unrecognised(decoder.unrecognised)}")
            has_warned = True
    warn(
        f"Passed over {decoder.passed_over:,} other, {decoder.repeated:,} repeated and {bad:,} bad messages."
    )
    if decoder.excluded:
        warn(f"Left out {decoder.excluded:,} print(s) that set no last price or fall outside trading hours.")
    if not (count or decoder.excluded):
        raise InputError(f"{file} holds no trade of this feed")
    return symbols, count


def _send(topic: Destination, ticks: list[Tick], pace: Pace | None, *, in_arrays: bool) -> None:
    if pace is None and len(ticks) >= _IN_ARRAYS_FROM and in_arrays:
        send_by_symbol(topic, ticks)
        return
    for tick in ticks:
        if pace is not None:
            pace.wait_for(int(tick.ts))
        topic.send(tick.symbol, tick)
