"""`bubblewatch replay`."""

import time

from bubblewatch.batch.reading import ReadOptions
from bubblewatch.batch.replay import replay_ticks
from bubblewatch.batch.replay.report import document, reject_notes, summarise
from bubblewatch.batch.replay.running import read_prices
from bubblewatch.cli import configuration as flags
from bubblewatch.cli.groups import GroupsOption, with_groups
from bubblewatch.cli.output import JsonOption, ReportOption, emit, warn
from bubblewatch.cli.reading import FileArgument, noted, reader_flags
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.settings import Settings


@reader_flags
def command(
    file: FileArgument,
    reading: ReadOptions,
    bar: flags.BarOption = None,
    mode: flags.ModeOption = None,
    alpha: flags.AlphaOption = None,
    levels: flags.LevelsOption = None,
    detrend: flags.DetrendOption = None,
    groups: GroupsOption = None,
    config: flags.ConfigOption = None,
    as_json: JsonOption = False,
    report: ReportOption = None,
) -> None:
    """Run the live monitor over a file, with no servers. Without a bar width, each row is a bar."""
    service = flags.service_settings(config, flags.monitor_flags(bar, mode, alpha, levels, detrend))
    service = with_groups(service, groups)
    settings = Settings.from_dict(service.engine)
    ticks = noted(read_prices(file, reading, settings))
    replay = replay_ticks(
        ticks.frame,
        settings,
        rows_as_bars="bars" not in service.monitor,
        boundaries=flags.cached_boundaries(settings),
        now=int(time.time() * 1000),
        keep_bars=report is not None,
        adjusted=ticks.adjusted,
        derived=service.derived,
        groups=service.groups.members,
        group_bar=service.groups.bar,
    )
    notes = [f"{ticks.name}: {note}" for note in reject_notes(replay.rejects, ticks.place)]
    if not any(status.bars for status in replay.symbols):
        raise InputError("; ".join(notes))
    for note in [*notes, *replay.notes]:
        warn(note)
    emit(summarise(replay, ticks.name), document(replay) if as_json else None, as_json=as_json, report=report)
