"""Ticks so far off that they wait for a second one, which does not come: trading may have been halted."""

from collections.abc import Iterator
from urllib.parse import urlencode

import numpy as np

from bubblewatch.engine.alerts import spell_change, spell_price
from bubblewatch.engine.numerics.periods import SECOND, to_datetime
from bubblewatch.engine.pipeline import Pipeline
from bubblewatch.engine.ticks.screening import NO_CLOCK
from bubblewatch.streaming.state.notices import Notice

_USUAL_PAUSES = 3
_SHORTEST_WAIT, _LONGEST_WAIT = 20 * SECOND, 300 * SECOND
_MOST_TOLD_SINGLY = 5
_OUTLOOK = (
    "It may be a real move, a split or a bad print. It counts for nothing until the next price says which."
)


class HeldTicks:
    """For one partition. A notice's id is that of its tick, so a restart repeats none."""

    def __init__(self) -> None:
        self._told: set[tuple[str, int]] = set()

    def notices(self, pipeline: Pipeline, now: int) -> Iterator[Notice]:
        """Of those that have waited longer than the symbol's next tick should take, each once."""
        table = pipeline.table
        screens = table.screens[: len(table.names)]
        slots = np.flatnonzero((screens["holds_outlier"] != 0) & (screens["received"] != NO_CLOCK))
        bars = table.bars["current"][slots, -1]
        pauses = np.where(bars["ticks"] > 1, (bars["ts"] - bars["first_ts"]) / (bars["ticks"] - 1).clip(1), 0)
        patience = np.clip(_USUAL_PAUSES * pauses, _SHORTEST_WAIT, _LONGEST_WAIT)
        overdue = slots[now - screens["received"][slots] >= patience].tolist()
        held = {(table.names[slot], int(screens["outlier"]["ts"][slot])) for slot in overdue}
        new, self._told = sorted(held - self._told), held
        told = [_notice(pipeline, symbol, ts) for symbol, ts in new[:_MOST_TOLD_SINGLY]]
        if len(new) <= _MOST_TOLD_SINGLY:
            yield from told
            return
        lines = [*(it.title for it in told), f"and {len(new) - len(told):,} more"]
        title = f"{len(new):,} symbols have unconfirmed jumps"
        yield Notice(title, "\n".join(lines), link="#/symbols", id=told[0].id)


def _notice(pipeline: Pipeline, symbol: str, ts: int) -> Notice:
    screen, profile = pipeline.table.screens[pipeline.table.slots[symbol]], pipeline.settings.profile(symbol)
    last, price = float(screen["price"]), float(screen["outlier"]["price"])
    change = spell_change(price - last if profile.levels else price / last - 1, profile)
    return Notice(
        f"{symbol}: {change}, unconfirmed",
        f"One price of {spell_price(price)} came after {spell_price(last)}, and none since. {_OUTLOOK}",
        link=f"#/symbol?{urlencode({'symbol': symbol})}",
        symbol=symbol,
        desk=profile.desk,
        id=f"held:{symbol}:{to_datetime(ts)}",
    )
