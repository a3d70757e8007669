"""A count by symbol of what a partition rejects, for people to see."""

from dataclasses import dataclass

from bubblewatch.engine.pipeline import Reject
from bubblewatch.engine.state.symbol_table import SymbolTable
from bubblewatch.streaming.state.progress import Progress
from bubblewatch.streaming.state.rejections import Rejection, RejectionLog, is_in_seconds, tick_detail

_log = RejectionLog()  # one for the process, so that many partitions do not multiply the lines


@dataclass
class _Group:
    latest: Reject | str  # the tick, or what is wrong with the record
    count: int = 1


class RejectionTally:
    """Collects one fetch's rejections. Words are found once for each symbol, not for each tick."""

    def __init__(self) -> None:
        self._groups: dict[tuple[str, str], _Group] = {}

    def add(self, symbol: str, reason: str, what: Reject | str) -> None:
        if (group := self._groups.get((symbol, reason))) is None:
            self._groups[symbol, reason] = _Group(what)
        else:
            group.latest, group.count = what, group.count + 1

    def move_to(self, progress: Progress, table: SymbolTable, now: int) -> None:
        if self._groups:
            news = [_rejection(*name, group, table, now) for name, group in self._groups.items()]
            progress.rejections, self._groups = _log.added(progress.rejections, news), {}


def _rejection(symbol: str, reason: str, group: _Group, table: SymbolTable, now: int) -> Rejection:
    if isinstance(tick := group.latest, str):
        return Rejection(symbol, reason, tick, group.count, now)
    screen = table.screens[table.slots[symbol]] if symbol in table.slots else None
    accepted, newest = (0, None) if screen is None else (int(screen["accepted"]), int(screen["newest"]))
    reason = "epoch_seconds" if reason == "late" and is_in_seconds(tick.ts, now) else reason
    detail = tick_detail(reason, tick.ts, tick.price, newest)
    return Rejection(symbol, reason, detail, group.count, now, accepted=accepted)
