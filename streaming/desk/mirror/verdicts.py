"""The nightly run's verdicts: a small index in memory, and the records themselves from Redis on demand."""

import contextlib
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, NamedTuple, TypeVar

import msgspec

from bubblewatch.schemas.nightly import EpisodeVerdict, LastRun, NightlyKeys, SymbolVerdict
from bubblewatch.streaming.desk.mirror.follower import BATCH, text
from bubblewatch.streaming.desk.records import Nightly

Record = TypeVar("Record")


class JudgedSymbol(NamedTuple):
    qvalue: float
    field: str
    verdict: str
    missed: int
    symbol: str
    bar: str


class JudgedEpisode(NamedTuple):
    opened_at: datetime
    field: str
    verdict: str
    symbol: str
    bar: str


@dataclass(frozen=True)
class VerdictIndex:
    """Symbols stand with the strongest evidence first, and episodes with the newest first."""

    stored_run: bytes | None = None
    summary: Nightly = field(default_factory=Nightly)
    symbols: Sequence[JudgedSymbol] = ()
    episodes: Sequence[JudgedEpisode] = ()


def decoded(value: bytes | None, kind: type[Record]) -> Record | None:
    with contextlib.suppress(msgspec.DecodeError, UnicodeDecodeError):
        return msgspec.json.decode(value or b"", type=kind)
    return None


def refreshed(index: VerdictIndex, client: Any, keys: NightlyKeys) -> VerdictIndex:
    """A run writes its own record last, so the verdicts need reading only when that has changed."""
    stored_run = client.get(keys.last_run)
    if stored_run == index.stored_run:
        return index
    last_run = decoded(stored_run, LastRun)
    symbols: dict[bytes, JudgedSymbol] = {}
    episodes: dict[str, JudgedEpisode] = {}
    unreadable = int(stored_run is not None and last_run is None)
    for name, value in client.hscan_iter(keys.symbols, count=BATCH):
        if (judged := decoded(value, SymbolVerdict)) is None:
            unreadable += 1
        else:
            qvalue = 2.0 if judged.qvalue is None else judged.qvalue
            symbols[name] = JudgedSymbol(
                qvalue, text(name), judged.verdict, len(judged.missed), judged.symbol, judged.bar
            )
    for _, value in client.hscan_iter(keys.episodes, count=BATCH):
        if (it := decoded(value, EpisodeVerdict)) is None:
            unreadable += 1
        else:
            episodes[it.episode] = JudgedEpisode(it.opened_at, it.episode, it.verdict, it.symbol, it.bar)
    problem = f"Records of the nightly run that cannot be read: {unreadable:,}." if unreadable else None
    summary = counted(Nightly(last_run, problem=problem), symbols.values(), episodes.values())
    return VerdictIndex(
        stored_run, summary, sorted(symbols.values()), sorted(episodes.values(), reverse=True)
    )


def counted(
    summary: Nightly, symbols: Collection[JudgedSymbol], episodes: Collection[JudgedEpisode]
) -> Nightly:
    return msgspec.structs.replace(
        summary,
        episodes=dict(Counter(it.verdict for it in episodes)),
        symbols=dict(Counter(it.verdict for it in symbols)),
        missed=sum(it.missed for it in symbols),
    )


def fetch(client: Any, key: str, fields: Sequence[str], kind: type[Record]) -> list[Record | None]:
    return [decoded(value, kind) for value in client.hmget(key, fields)] if fields else []
