"""Acknowledging episodes, muting symbols and keeping the watchlist."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress

import msgspec
from redis.exceptions import NoPermissionError, ReadOnlyError

from bubblewatch.engine.errors import InputError
from bubblewatch.schemas.ticks import Adjustment, NotASplit
from bubblewatch.streaming.connections import UnreachableError
from bubblewatch.streaming.desk.mirror.loop import Mirror
from bubblewatch.streaming.desk.mirror.track_table import Selection
from bubblewatch.streaming.desk.records import (
    DecisionRequest,
    DecisionsInForce,
    NotFoundError,
    ReadOnlyDeskError,
)
from bubblewatch.streaming.desk.views import lists
from bubblewatch.streaming.desk.views.descriptions import describe_symbol
from bubblewatch.streaming.feeds.posting import Posted, read_posted
from bubblewatch.streaming.notify.decisions import Decision, DecisionStore
from bubblewatch.streaming.state.maintenance.splits import audit_split

_LONGEST_NAME = 200
_READ_ONLY = "this desk is read-only: it runs with --read-only, or its Redis takes no writes from it"


def in_force(mirror: Mirror) -> DecisionsInForce:
    desk_state, found = mirror.desk_state, mirror.desk_state.decisions
    kinds = (found.acknowledged, found.muted, found.watchlist)
    acknowledged, muted, watchlist = (sorted(it.values(), key=lambda d: d.at, reverse=True) for it in kinds)
    return DecisionsInForce(acknowledged, muted, watchlist, desk_state.problem)


def audit(mirror: Mirror, wanted: Selection, actions: Sequence[str] = ()) -> list[Decision]:
    """Newest first, from Redis and the archive."""
    mirror.read_archive()
    with mirror.redis() as client:
        mirror.record.catch_up(client)
    return [
        it
        for it in mirror.record.trail()
        if wanted.symbol in (None, it.symbol)
        and wanted.overlaps(it.at, it.at)
        and it.action in (actions or [it.action])
    ]


def decide(mirror: Mirror, request: DecisionRequest) -> list[Decision]:
    with deciding(mirror) as store:
        return _carry_out(mirror, store, request)


def post_audited(mirror: Mirror, post: Callable[[bytes], Posted], body: bytes) -> Posted:
    """Splits and their overrulings enter the audit trail, if this desk may write. A lone one may say `by` whom."""
    if b"adjustment" not in body and b"not_a_split" not in body:
        return post(body)
    by = ""
    with suppress(ValueError, RecursionError):  # several lines, or what `post` will refuse
        if isinstance(item := msgspec.json.decode(body), dict) and "by" in item:
            by = str(item.pop("by") or "")[:_LONGEST_NAME]
            body = msgspec.json.encode(item)
    posted = post(body)
    with suppress(UnreachableError, ReadOnlyDeskError), deciding(mirror), mirror.redis() as client:
        for record in read_posted(body):
            if isinstance(record, Adjustment | NotASplit):
                audit_split(client, mirror.keys.prefix, record, by)
    return posted


@contextmanager
def deciding(mirror: Mirror) -> Iterator[DecisionStore]:
    """The store, if this desk may write. The mirror shows what was written as soon as the block ends."""
    with mirror.redis() as client:
        if not mirror.desk_state.writable:
            raise ReadOnlyDeskError(mirror.desk_state.problem or _READ_ONLY)
        try:
            yield mirror.desk_state.store(client)
        except (ReadOnlyError, NoPermissionError):
            raise ReadOnlyDeskError(_READ_ONLY) from None
        finally:
            mirror.desk_state.read_decisions(client)
            mirror.record.catch_up(client)


def _carry_out(mirror: Mirror, store: DecisionStore, request: DecisionRequest) -> list[Decision]:
    """What is undone need not exist any more."""
    symbol, by = request.symbol, request.by
    with mirror.lock:
        tracks = mirror.table.tracks(mirror.table.select(Selection(symbol=symbol)))
    if not tracks and not request.action.startswith("un"):
        raise NotFoundError(f"{symbol} is not a known symbol")
    running = [episode.id for track in tracks for episode in describe_symbol(track).episodes]
    episodes = list(dict.fromkeys(request.episodes or running))
    match request.action:
        case "acknowledge":
            past = {alert.episode for alert in lists.alerts_of(mirror, Selection(symbol=symbol))}
            if unknown := [each for each in episodes if each not in running and each not in past]:
                raise NotFoundError(f"{symbol} has no episode {unknown[0]}")
            if not episodes:
                raise NotFoundError(f"{symbol} has no open episode")
            return [store.acknowledge(symbol, each, note=request.note, by=by) for each in episodes]
        case "unacknowledge":
            known = store.current().acknowledged
            own = [each for each in episodes if each in known and known[each].symbol == symbol]
            return [store.unacknowledge(symbol, each, by=by) for each in own]
        case "mute":
            if request.seconds is None:
                raise InputError("seconds: a mute needs its length")
            return [store.mute(symbol, request.seconds, note=request.note, by=by)]
        case "unmute" | "watch" | "unwatch":
            return [getattr(store, request.action)(symbol, by=by)]
