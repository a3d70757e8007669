"""The answers to the API's questions, from the mirror and, for bars and verdicts, from Redis."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import TypeVar

from bubblewatch.engine.numerics.periods import parse_duration, to_datetime
from bubblewatch.engine.risk.limits import LIMITS
from bubblewatch.schemas.alerts import Alert
from bubblewatch.schemas.nightly import EpisodeVerdict, SymbolVerdict
from bubblewatch.streaming.connections import UnreachableError
from bubblewatch.streaming.desk.descriptions import (
    adjusted_closes,
    describe_bars,
    describe_ending,
    describe_symbol,
)
from bubblewatch.streaming.desk.feed import describe_feed
from bubblewatch.streaming.desk.history import ENDINGS
from bubblewatch.streaming.desk.mirror import Mirror
from bubblewatch.streaming.desk.records import (
    Episode,
    EpisodeKind,
    LastTick,
    Overview,
    Page,
    Symbol,
    SymbolDetail,
)
from bubblewatch.streaming.desk.track_table import Selection, SortKey
from bubblewatch.streaming.desk.verdicts import JudgedEpisode, JudgedSymbol, fetch
from bubblewatch.streaming.desk.windows import read_tracks
from bubblewatch.streaming.state.format import symbol_type, unseal
from bubblewatch.streaming.state.keys import track_field

Verdict = TypeVar("Verdict", EpisodeVerdict, SymbolVerdict)


class UnknownSymbolError(LookupError):
    """Redis holds no such symbol, or not at that bar width."""


def overview(mirror: Mirror, wanted: Selection) -> Overview:
    with mirror.lock:
        market, terms = mirror.table.market(mirror.table.select(wanted)), mirror.table.terms_in_use()
    widths = {bar: parse_duration(bar, "bar") for each in terms for bar in each.settings.bars}
    now, narrowest = datetime.now(UTC), timedelta(milliseconds=min(widths.values(), default=0))
    return Overview(
        now=now,
        feed=describe_feed(
            mirror.partitions, now, narrowest_bar=narrowest, loaded=mirror.loaded, outage=mirror.outage
        ),
        market=market,
        nightly=mirror.verdicts.summary,
        widths=sorted(widths, key=widths.__getitem__),
        desks=sorted({each.profile.desk for each in terms} - {""}),
    )


def symbols(
    mirror: Mirror, wanted: Selection, key: SortKey, descending: bool, page: slice, closes: int = 0
) -> Page[Symbol]:
    with mirror.lock:
        slots = mirror.table.select(wanted)
        tracks = mirror.table.tracks(mirror.table.sort(slots, key, descending, page.stop)[page])
    described = list(map(describe_symbol, tracks))
    if closes:
        with contextlib.suppress(UnreachableError):  # the list is of use without them
            for symbol, (_, window) in zip(described, read_tracks(mirror, tracks), strict=True):
                symbol.closes = [] if window is None else adjusted_closes(window)[-closes:].tolist()
    _add_verdicts(mirror, [symbol.episode for symbol in described if symbol.episode])
    return Page(len(slots), page.start, described)


def symbol_detail(mirror: Mirror, symbol: str, bar: str | None) -> SymbolDetail:
    """Without `bar`, at the width of its gravest episode, or else at its narrowest."""
    with mirror.lock:
        slots = mirror.table.select(Selection(symbol=symbol))
        known = mirror.table.tracks(slots)
    # While a symbol moves to another partition both may hold it, and the one with more bars counts.
    known.sort(key=lambda track: -track.row["bars"])
    known.sort(key=lambda track: _gravity(describe_symbol(track)), reverse=True)
    with mirror.redis() as client:
        track = next((track for track in known if bar in (None, track.terms.bar)), None)
        if track is None:
            raise UnknownSymbolError(
                f"{symbol} has no {bar} bars" if known else f"{symbol} is not a known symbol"
            )
        screen = client.hget(mirror.keys.partition(track.partition).screens, symbol)
        field = track_field(track.terms.bar, symbol)
        verdict = fetch(client, mirror.nightly_keys.symbols, [field], SymbolVerdict)[0]
    track, window = read_tracks(mirror, [track])[0]
    status, terms = describe_symbol(track), track.terms
    _add_verdicts(mirror, [status.episode] if status.episode else [])
    screens, whole = unseal([screen or b""], symbol_type(len(terms.settings.bars)))
    newest = screens["screen"][0]
    ticked = whole[0] and newest["accepted"]
    damaged = {
        "state": not track.whole,
        "recent bars": track.whole and window is None,
        "last tick": not whole[0],
    }
    return SymbolDetail(
        status=status,
        widths=list(terms.settings.bars),
        partition=track.partition,
        last_tick=LastTick(to_datetime(int(newest["newest"])), float(newest["price"])) if ticked else None,
        ruin_probability=terms.profile.ruin_probability,
        limits={name: x for name, x in zip(LIMITS, terms.rules["limits"].tolist(), strict=True) if x > 0},
        recent_bars=[] if window is None else describe_bars(window),
        verdict=verdict,
        problems=[f"Its stored {part} cannot be read." for part, is_damaged in damaged.items() if is_damaged],
    )


def episodes(
    mirror: Mirror, wanted: Selection, kind: EpisodeKind | None, state: str | None, page: slice
) -> Page[Episode]:
    """The open ones by severity, from the tracks; then those that have ended, from their last alerts."""
    running = Page[Symbol](0, 0, [])
    if state != "ended":
        states: list[EpisodeKind] = [kind] if kind else ["bubble", "crash"]
        running = symbols(mirror, replace(wanted, states=states), "severity", True, page)
    endings = [] if state == "open" else _alerts(mirror, wanted, [f"{kind}_ended"] if kind else ENDINGS, ())
    rest = slice(max(page.start - running.total, 0), max(page.stop - running.total, 0))
    with mirror.lock:
        terms = mirror.table.terms_in_use()
        ended = [
            describe_ending(
                ending, mirror.history, bool(terms) and terms[-1].settings.profile(ending.symbol).levels
            )
            for ending in endings[rest]
        ]
    _add_verdicts(mirror, ended)
    items = [symbol.episode for symbol in running.items if symbol.episode] + ended
    return Page(running.total + len(endings), page.start, items)


def alerts(
    mirror: Mirror, wanted: Selection, kinds: Sequence[str], severities: Sequence[str], page: slice
) -> Page[Alert]:
    found = _alerts(mirror, wanted, kinds, severities)
    return Page(len(found), page.start, found[page])


def verdicts(
    mirror: Mirror, key: str, judged: Sequence[JudgedSymbol | JudgedEpisode], kind: type[Verdict], page: slice
) -> Page[Verdict]:
    with mirror.redis() as client:
        found = fetch(client, key, [each.field for each in judged[page]], kind)
    return Page(len(judged), page.start, [verdict for verdict in found if verdict])


def matching(
    found: list[Alert], wanted: Selection, kinds: Sequence[str], severities: Sequence[str]
) -> list[Alert]:
    if wanted.symbol is not None:
        found = [alert for alert in found if alert.symbol == wanted.symbol]
    if wanted.bar is not None:
        found = [alert for alert in found if alert.bar == wanted.bar]
    if wanted.desk is not None:
        found = [alert for alert in found if alert.desk == wanted.desk]
    if kinds:
        found = [alert for alert in found if alert.kind in kinds]
    if severities:
        found = [alert for alert in found if alert.severity in severities]
    if search := (wanted.search or "").casefold():
        found = [alert for alert in found if search in alert.symbol.casefold()]
    return found


def _alerts(
    mirror: Mirror, wanted: Selection, kinds: Sequence[str], severities: Sequence[str]
) -> list[Alert]:
    with mirror.lock:
        found = mirror.history.newest_first()
    return matching(found, wanted, kinds, severities)


def _gravity(symbol: Symbol) -> tuple[bool, bool, int]:
    episode = symbol.episode
    widths = -parse_duration(symbol.bar, "bar")
    return episode is not None and episode.severity == "critical", episode is not None, widths


def _add_verdicts(mirror: Mirror, described: list[Episode]) -> None:
    with contextlib.suppress(UnreachableError), mirror.redis() as client:
        found = fetch(client, mirror.nightly_keys.episodes, [each.id for each in described], EpisodeVerdict)
        for episode, verdict in zip(described, found, strict=True):
            episode.verdict = verdict
