"""Whether what the desk sees is current, and if not, why."""

from collections.abc import Sequence
from datetime import datetime, timedelta

from bubblewatch.streaming.desk.records import Feed, FeedState, Partition

# A worker checkpoints every few seconds, also when idle, and takes over a partition within about ten.
WORKER_TIMEOUT = timedelta(seconds=30)
TOLERATED_DELAY = timedelta(seconds=15)
SHORTEST_SILENCE = timedelta(minutes=1)


def describe_feed(
    partitions: Sequence[Partition],
    now: datetime,
    *,
    narrowest_bar: timedelta,
    loaded: bool,
    outage: str | None,
) -> Feed:
    """The first of the `FeedState`s that applies."""
    attended = [p for p in partitions if p.checkpointed_at and now - p.checkpointed_at < WORKER_TIMEOUT]
    halted = [p for p in partitions if p.problem]
    behind = [p for p in attended if p.lag and p.last_tick_at and now - p.last_tick_at > TOLERATED_DELAY]
    last_tick_at = max((p.last_tick_at for p in partitions if p.last_tick_at), default=None)
    lag = sum(p.lag or 0 for p in partitions)

    def judged(state: FeedState, message: str) -> Feed:
        workers = 0 if outage else len({p.worker for p in attended})
        return Feed(state, message, workers, lag, last_tick_at, list(partitions))

    if outage:
        return judged(
            "unreachable", outage.rstrip(".") + (". Showing what was last read." if loaded else ".")
        )
    if not loaded:
        return judged("loading", "Reading the symbols from Redis.")
    if not partitions:
        return judged("empty", "Redis holds no state yet. Start a worker with `bubblewatch run`.")
    if halted:
        others = f" (and {len(halted) - 1} more)" if len(halted) > 1 else ""
        return judged("halted", f"Partition {halted[0].number}{others} is not monitored: {halted[0].problem}")
    if not attended:
        return judged("no_worker", "No worker is running, so no symbol is monitored.")
    if unattended := len(partitions) - len(attended):
        return judged("no_worker", f"No worker holds {unattended} of {len(partitions)} partitions.")
    if behind:
        return judged("behind", f"The workers are {lag:,} records behind the feed.")
    if last_tick_at is None:
        return judged("silent", "The workers are running, but no tick has arrived yet.")
    if now - last_tick_at > max(2 * narrowest_bar, SHORTEST_SILENCE):
        return judged("silent", "The workers are running, but ticks have stopped arriving.")
    return judged("live", "The workers keep up with the feed.")
