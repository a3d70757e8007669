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


def check_spacing(files: Sequence[FileTicks], settings: Settings) -> None:
    """Raises `InputError` for a file whose prices are too far apart for any of the bar widths."""
    for file in files:
        _refuse_if_sparse(file, usual_spacing(file.frame), settings)


def _refuse_if_sparse(file: FileTicks, spacing: int, settings: Settings) -> None:
    if parse_duration(settings.bars[-1], "bar") < min(spacing, DAY):
        raise InputError(
            f"the prices in {file.name} are {format_duration(spacing)} apart, too sparse for bars of "
            f"{', '.join(settings.bars)}: add --bar {format_duration(min(spacing, DAY))}"
        )


def file_histories(
    file: FileTicks, warn: Callable[[str], None], ticks: pd.DataFrame, settings: Settings, now: int
) -> Iterator[History]:
    """The screened bars of `ticks`, which are rows of the file."""
    replay = _bars(file, ticks, settings, now)

    def place(row: int) -> str:
        return file.place(int(ticks.index[row])) if ticks.index[row] >= 0 else "a row that it no longer has"

    for note in reject_notes(replay.rejects, place):
        warn(f"{file.name}: {note}")
    return histories(replay, now, LONGEST_HISTORY)


def _bars(file: FileTicks, ticks: pd.DataFrame, settings: Settings, now: int) -> Replay:
    spacing, widest = usual_spacing(ticks), parse_duration(settings.bars[-1], "bar")
    if spacing <= widest:
        return into_bars(ticks, settings, now, file.adjusted)
    _refuse_if_sparse(file, spacing, settings)
    # A day without a price makes no bar, so weekly and monthly prices are a bar each.
    sparse, boundaries = replace(settings, bars=settings.bars[-1:]), load_or_simulate(settings, lambda: None)
    return replay_ticks(ticks, sparse, boundaries=boundaries, now=now, adjusted=file.adjusted)
