"""Whether what the desk sees is current, and if not, why."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta

from msgspec.structs import replace

from bubblewatch.engine.numerics.periods import to_datetime
from bubblewatch.streaming.books.keeper import BookKeeper
from bubblewatch.streaming.desk.mirror.desk_state import DeskState
from bubblewatch.streaming.desk.mirror.loop import Mirror
from bubblewatch.streaming.desk.mirror.track_table import Selection
from bubblewatch.streaming.desk.mirror.verdicts import counted
from bubblewatch.streaming.desk.records import Feed, FeedState, Nightly, Notice, Partition
from bubblewatch.streaming.desk.views import markets, rejections
from bubblewatch.streaming.desk.views.books import book_notices
from bubblewatch.streaming.desk.views.lists import judged_among
from bubblewatch.streaming.feeds.posting import PostedFeed
from bubblewatch.streaming.notify.delivery_status import trouble_of
from bubblewatch.streaming.state.rejections import Rejection
from bubblewatch.streaming.state.troubles import BLOCKING, Trouble

# A worker checkpoints every few seconds, also when idle, and takes over a partition within about ten.
WORKER_TIMEOUT = timedelta(seconds=30)
TOLERATED_DELAY = timedelta(seconds=15)
NOTABLE_LAG = 1000  # records
SHORTEST_SILENCE = timedelta(minutes=1)
_PAUSES_TOLERATED = 3
_TURNS = timedelta(seconds=3)


def health(
    mirror: Mirror, now: datetime, *, narrowest_bar: timedelta, expects_ticks: bool
) -> tuple[Feed, list[Notice]]:
    host = mirror.host()
    rejected = rejections.merged([*mirror.rejections, *host.rejections], now)
    notable = rejections.notable(rejected, now)
    feed = describe_feed(
        mirror.partitions,
        now,
        narrowest_bar=narrowest_bar,
        loaded=mirror.loaded,
        outage=mirror.outage,
        expects_ticks=expects_ticks,
        posted=host.posted,
        rejected=notable,
        follows_files=any(source.is_files for source in mirror.desk_state.sources),
    )
    if host.starting and feed.state in ("empty", "no_worker", "behind", "silent", "live"):
        feed.state, feed.message = "loading", host.starting
    feed.rejections, found = rejections.table_of(rejected), list(host.notices)
    if not mirror.outage:
        if notable and feed.state != "rejecting":
            found.append(Notice("warning", "feed", rejections.summary(notable)))
        found += [*notices(feed, mirror.desk_state, mirror.books), *_nightly_notices(nightly(mirror))]
        if (problem := mirror.keepers.groups.problem) and not mirror.outage:
            found.append(Notice("warning", "groups", f"Groups are not being counted: {problem}"))
        derived = mirror.keepers.derived
        found += [
            Notice("warning", "feed", text) for text in filter(None, [derived.problem, *derived.warnings])
        ]
    return feed, found


def nightly(mirror: Mirror, wanted: Selection | None = None) -> Nightly:
    index, summary = mirror.verdicts, mirror.verdicts.summary
    if wanted and wanted != Selection():
        symbols = judged_among(mirror, index.symbols, wanted)
        summary = counted(summary, symbols, judged_among(mirror, index.episodes, wanted))
    return replace(summary, schedule=mirror.host().nightly)


def describe_feed(
    partitions: Sequence[Partition],
    now: datetime,
    *,
    narrowest_bar: timedelta,
    loaded: bool,
    outage: str | None,
    expects_ticks: bool = True,
    posted: PostedFeed | None = None,
    rejected: Sequence[Rejection] = (),
    follows_files: bool = False,
) -> Feed:
    """The first of the `FeedState`s that applies. `rejected` are the notable rejections."""
    attended = [p for p in partitions if p.checkpointed_at and now - p.checkpointed_at < WORKER_TIMEOUT]
    halted = [p for p in partitions if p.problem]
    behind = [p for p in attended if p.lag and (not p.last_tick_at or now - p.last_tick_at > TOLERATED_DELAY)]
    last_tick_at = max((p.last_tick_at for p in partitions if p.last_tick_at), default=None)
    lag = sum(p.lag or 0 for p in partitions)

    def judged(state: FeedState, message: str) -> Feed:
        workers = 0 if outage else len({p.worker for p in attended})
        return Feed(
            state, message, workers, lag, last_tick_at, list(partitions), expects_ticks or bool(posted)
        )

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
    troubles = _troubles(partitions)
    if down := [trouble for trouble in troubles if trouble.kind == "kafka_down"]:
        return judged("no_kafka", down[0].detail)
    if stuck := [trouble for trouble in troubles if trouble.kind in BLOCKING]:
        return judged("stuck", stuck[0].detail)
    if behind:
        return judged("behind", f"The workers are {lag:,} records behind the feed.")
    if _rejects_all(partitions, posted, rejected, now):
        return judged("rejecting", f"The latest ticks were all rejected. {rejections.summary(rejected)}")
    usual_pause = max(2 * narrowest_bar, SHORTEST_SILENCE)
    if not expects_ticks:  # whoever posts ticks shows by that how long a pause is usual
        seen = timedelta(milliseconds=_PAUSES_TOLERATED * posted.longest_pause if posted else 0)
        usual_pause = min(usual_pause, max(seen, TOLERATED_DELAY))
    opens_at = markets.opening(partitions)
    if opens_at and opens_at > now and not (last_tick_at and now - last_tick_at < TOLERATED_DELAY):
        return judged(
            "closed", f"The markets are closed. The first opens on {opens_at:%a %d %b at %H:%M} UTC."
        )
    is_silent = last_tick_at is None or now - max(last_tick_at, opens_at or last_tick_at) > usual_pause
    if is_silent and not expects_ticks and posted:
        return judged(
            "silent", "Ticks were being posted, and have stopped: check the program that sends them."
        )
    if is_silent and not expects_ticks:
        more = ", and its files are followed for new rows" if follows_files else ""
        return judged("silent", f"No live source is connected: this is the history that was loaded{more}.")
    if last_tick_at is None:
        return judged("silent", "The workers are running, but no tick has arrived yet.")
    if is_silent:
        return judged("silent", "The workers are running, but ticks have stopped arriving.")
    if troubles or _errors(partitions):
        return judged("live", "Ticks are being applied, but the workers report trouble.")
    if rejected:
        return judged("live", "Ticks are being applied, but some were rejected.")
    if lag >= NOTABLE_LAG:
        return judged("live", f"Ticks are being applied, and {lag:,} records are waiting.")
    return judged("live", "The workers keep up with the feed.")


def notices(feed: Feed, desk_state: DeskState, books: BookKeeper) -> Iterator[Notice]:
    """All that needs attention and that the feed's own message leaves out."""
    for trouble in _troubles(feed.partitions):
        if trouble.detail != feed.message:
            yield Notice("critical", "feed", trouble.detail)
    for error in _errors(feed.partitions):
        yield Notice("critical", "feed", error)
    for source in desk_state.sources:
        if source.state not in ("starting", "live"):
            state = {"reconnecting": "is reconnecting", "failed": "has failed", "lost": "is lost"}[
                source.state
            ]
            text = f"The source {source.name} {state}" + (f": {source.detail}" if source.detail else "")
            yield Notice("warning" if source.state == "reconnecting" else "critical", "feed", text)
        elif source.state == "live" and source.detail:
            yield Notice("warning", "feed", f"The source {source.name}: {source.detail}")
    yield from markets.silence_notices(feed.partitions)
    for delivery in desk_state.deliveries:
        if problem := trouble_of(delivery):
            yield Notice("warning" if delivery.state == "unconfirmed" else "critical", "feed", problem)
    yield from book_notices(books)
    if desk_state.lost.text:
        yield Notice("critical", "decisions", desk_state.lost.text)
    if desk_state.problem:
        yield Notice(
            "warning", "decisions", f"Mutes and acknowledgements cannot be read: {desk_state.problem}"
        )


def _nightly_notices(state: Nightly) -> Iterator[Notice]:
    last, schedule = state.last_run, state.schedule
    if schedule is not None and schedule.failure and schedule.next_at:
        again = (
            "is running again"
            if schedule.running_since
            else f"is tried again at {schedule.next_at:%H:%M} UTC"
        )
        yield Notice("warning", "nightly", f"The nightly check failed, and {again}: {schedule.failure}")
    elif schedule is None and last is not None and not last.success:
        yield Notice("warning", "nightly", f"The last nightly check failed: {last.error}")


def _rejects_all(
    partitions: Sequence[Partition], posted: PostedFeed | None, rejected: Sequence[Rejection], now: datetime
) -> bool:
    """On a busy feed good and bad ticks take turns, so none must have been accepted for a moment."""
    if not rejected:
        return False
    times = [*(it.last_accepted_at for it in partitions), to_datetime(posted.last_at) if posted else None]
    accepted_at = max(filter(None, times), default=None)
    rejected_at = to_datetime(max(it.notable_at for it in rejected))
    return accepted_at is None or accepted_at < min(rejected_at, now - _TURNS)


def _errors(partitions: Sequence[Partition]) -> list[str]:
    """The findings that lose ticks or alerts. Mere warnings would be a banner that nobody reads."""
    return list(dict.fromkeys(str(it) for each in partitions for it in each.findings if it.level == "error"))


def _troubles(partitions: Sequence[Partition]) -> list[Trouble]:
    """Several partitions may report the same one."""
    return list({(it.kind, it.subject): it for each in partitions for it in each.troubles}.values())
