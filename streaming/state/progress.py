"""Where a partition stands, which every checkpoint stores as JSON. A reader ignores keys that it does not know."""

from msgspec import Struct, field

from bubblewatch.schemas.findings import Finding
from bubblewatch.streaming.state.markets import Markets
from bubblewatch.streaming.state.rejections import Rejection
from bubblewatch.streaming.state.troubles import Trouble
from bubblewatch.streaming.wire.records import NO_EPOCH


class Progress(Struct):
    """Times are epoch milliseconds."""

    offset: int | None = None  # the next to read; None: the oldest that the broker has
    leader_epoch: int = NO_EPOCH  # of the last record read, by which the broker can tell if it has lost that
    # Symbols that were stored early, for an alert's sake, and the offset from which each reads on.
    ahead: dict[str, int] = field(default_factory=dict)
    topic_id: str | None = None
    forwarded: dict[int, int] = field(default_factory=dict)  # the last offset applied from other partitions
    worker: str = ""
    checkpointed_at: int = 0  # a running worker moves this on every few seconds, also when idle
    last_tick_at: int = 0  # when the broker received the last tick
    last_read_at: int = 0  # when a worker read it
    last_accepted_at: int = 0  # when it last read one that was not rejected
    lag: int = 0
    clock: int = 0  # no record from `offset` on arrived before this
    troubles: list[Trouble] = field(default_factory=list)
    rejections: list[Rejection] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)  # of the worker's checks of the deployment
    markets: Markets | None = None  # None until a symbol has had a price

    @property
    def furthest(self) -> int:
        """The offset after the last record that any symbol has had."""
        return max([self.offset or 0, *self.ahead.values()])

    def go_back(self, end: int) -> None:
        """The broker has lost the records from `end` on, and others will take their offsets."""
        self.ahead = {it: min(at, end) for it, at in self.ahead.items() if (self.offset or 0) < end}
        if end <= (self.offset or 0):
            self.offset, self.leader_epoch = end, NO_EPOCH
