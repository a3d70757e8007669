"""A price file as the history that `watch` and `feed` begin with."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import pandas as pd

from bubblewatch.batch.boundary_cache import load_or_simulate
from bubblewatch.batch.reading.ticks import FileTicks
from bubblewatch.batch.replay.history import LONGEST_HISTORY, histories, into_bars
from bubblewatch.batch.replay.report import reject_notes
from bubblewatch.batch.replay.running import Replay, replay_ticks, usual_spacing
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.periods import DAY, SECOND, format_duration, parse_duration
from bubblewatch.engine.settings import Settings
from bubblewatch.schemas.ticks import History

_MINUTE = 60 * SECOND


def natural_width(files: Sequence[FileTicks]) -> str:
    """The spacing of the sparsest file, between a minute and a day."""
    spacing = max((usual_spacing(file.frame) for file in files), default=DAY)
    return format_duration(DAY if spacing > DAY // 2 else -(-spacing // _MINUTE) * _MINUTE)


def file_histories(
    file: FileTicks, warn: Callable[[str], None], ticks: pd.DataFrame, settings: Settings, now: int
) -> Iterator[History]:
    """The screened bars of `ticks`, which are rows of the file. Adjusted prices are not searched for splits."""
    is_adjusted = ticks["symbol"].isin(file.adjusted)
    rules = tuple({**rule, "detect_splits": False} for rule in settings.symbols)
    unsplit = replace(settings, detect_splits=False, symbols=rules)
    for rows, screening in ((ticks[is_adjusted], unsplit), (ticks[~is_adjusted], settings)):
        if len(rows):
            replay = _bars(file.name, rows, screening, now)
            for note in reject_notes(replay.rejects, lambda row, at=rows.index: file.place(at[row])):  # type: ignore[misc]
                warn(f"{file.name}: {note}")
            yield from histories(replay, now, LONGEST_HISTORY)


def _bars(name: str, ticks: pd.DataFrame, settings: Settings, now: int) -> Replay:
    spacing, widest = usual_spacing(ticks), parse_duration(settings.bars[-1], "bar")
    if spacing <= widest:
        return into_bars(ticks, settings, now)
    if widest < DAY:
        needed = format_duration(min(spacing, DAY))
        raise InputError(
            f"the prices in {name} are {format_duration(spacing)} apart, too sparse for bars of "
            f"{', '.join(settings.bars)}: add --bar {needed}"
        )
    # A day without a price makes no bar, so weekly and monthly prices are a bar each.
    sparse = replace(settings, bars=settings.bars[-1:])
    return replay_ticks(
        ticks, sparse, boundaries=load_or_simulate(settings, lambda: None), now=now, keep_bars=True
    )
