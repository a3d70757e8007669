"""The time of a market that is being replayed, by which its splits are before or after the positions."""

from collections.abc import Iterable
from itertools import islice

from bubblewatch.engine.numerics.periods import YEAR
from bubblewatch.streaming.state.format import StateError
from bubblewatch.streaming.state.reader import PartitionReader
from bubblewatch.streaming.state.registry import Registry, engine_settings

_SAMPLED = 20


def replayed_time(registry: Registry, symbols: Iterable[str], now: int) -> int | None:
    """The newest tick of some of these symbols, if it is over a year old. A feed that only lags is not."""
    places = ((symbol, registry.location(symbol)) for symbol in islice(symbols, _SAMPLED))
    times = []
    try:
        if (stored := registry.current_settings()) is None:
            return None
        widths = len(engine_settings(stored)[0].bars)
        for symbol, number in places:
            if number is not None:
                [screen] = (
                    PartitionReader(registry.client, registry.keys, number).symbols([symbol], widths).screens
                )
                times += [int(screen["newest"])] * bool(screen["accepted"])
    except StateError:  # positions can be loaded while the workers' state is being mended
        return None
    return max(times) if times and max(times) < now - YEAR else None
