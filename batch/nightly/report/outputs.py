"""What a run leaves in its folder: results.json, Parquet tables, report.html and nightly.prom."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import msgspec
import pyarrow as pa
import pyarrow.parquet as pq

from bubblewatch.batch.nightly.archive.tables import table_of
from bubblewatch.batch.nightly.audit.alert_rates import AlertRate
from bubblewatch.batch.nightly.audit.backtests import Checked
from bubblewatch.batch.nightly.cross_section.ranking import Standing
from bubblewatch.batch.nightly.cross_section.regressions import Dependence, Foresight
from bubblewatch.batch.nightly.findings import Finding
from bubblewatch.batch.nightly.report.summary import summarise
from bubblewatch.batch.nightly.run import Night
from bubblewatch.batch.nightly.verdicts.episodes import EpisodeResults
from bubblewatch.batch.nightly.verdicts.judging import Score, SymbolResults
from bubblewatch.batch.nightly.verdicts.misses import Stretch
from bubblewatch.batch.panel import report as panel_report
from bubblewatch.batch.panel.error_views import error_documents
from bubblewatch.batch.presentation import render_page, to_json
from bubblewatch.batch.replay.aftermath import Aftermath
from bubblewatch.batch.replay.stories import StoryRecord
from bubblewatch.schemas.atomic_files import replace_file
from bubblewatch.schemas.nightly import EpisodeVerdict, LastRun, SymbolVerdict

FORMAT = 1
REPORT, RESULTS, METRICS = "report.html", "results.json", "nightly.prom"
_FOR_THE_DESK_ONLY = ("episodes", "missed")
_UNSTATED_SETTINGS = ("scheduler", "threads")  # they change no result, and an address may hold a secret


def write_results(night: Night, out: Path) -> None:
    """The report comes last, so that a fault in drawing it costs no result."""
    replace_file(out / RESULTS, to_json(document(night)).encode())
    symbols, episodes = night.symbols.result, night.episodes.result
    tables: dict[str, tuple[type, Sequence[object] | None]] = {
        "findings": (Finding, night.findings),
        "symbols": (SymbolVerdict, symbols.verdicts if symbols else None),
        "episodes": (EpisodeVerdict, episodes.verdicts if episodes else None),
        "tests": (Score, symbols.scores + episodes.scores if symbols and episodes else None),
        "stretches": (Stretch, night.stretches.result),
        "alert_rates": (AlertRate, night.rates.result),
        "stories": (StoryRecord, _stories(night)),
        "aftermath": (Aftermath, night.aftermath.result),
        "backtests": (Checked, night.backtests.result),
        "book_backtests": (Checked, night.book_backtests.result),
        "ranking": (Standing, night.ranking.result),
    }
    for name, (kind, records) in tables.items():
        _write_table(out / f"{name}.parquet", kind, records)
    replace_file(out / REPORT, render_page(summarise(night)).encode())


def _write_table(path: Path, kind: type, records: Sequence[object] | None) -> None:
    if records is None:
        path.unlink(missing_ok=True)  # an earlier night's must not pass for tonight's
        return
    table, sink = table_of(kind, records), pa.BufferOutputStream()
    table = table.select([name for name in table.column_names if name not in _FOR_THE_DESK_ONLY])
    pq.write_table(
        table.replace_schema_metadata({"bubblewatch_results": str(FORMAT)}), sink, compression="zstd"
    )
    replace_file(path, sink.getvalue().to_pybytes())


def write_metrics(run: LastRun, out: Path) -> None:
    """In Prometheus's text format, for the node exporter's textfile collector."""
    lines = (
        f"# HELP {name} {text}\n# TYPE {name} gauge\n{name} {value}\n" for name, text, value in run.metrics()
    )
    replace_file(out / METRICS, "".join(lines).encode())


def document(night: Night) -> dict[str, object]:
    """A part that is not done is null, and `parts` says why."""
    settings, stretches = msgspec.structs.asdict(night.settings), night.stretches.result
    return {
        "version": FORMAT,
        "status": night.status,
        "started_at": night.started_at,
        "source": night.source,
        "settings": {name: value for name, value in settings.items() if name not in _UNSTATED_SETTINGS},
        "parts": {
            name: {"status": part.status, "reason": part.reason, "seconds": round(part.seconds, 3)}
            for name, part in night.parts.items()
        },
        "notes": night.notes,
        "findings": night.findings,
        "archive": night.archived.result,
        "replay": night.exactness.result,
        "symbols": _with_tests(night.symbols.result),
        "episodes": _with_tests(night.episodes.result),
        "stretches": stretches,
        "missed": None if stretches is None else [each for each in stretches if each.monitor == "missed"],
        "alert_rates": night.rates.result,
        "stories": _stories(night),
        "aftermath": night.aftermath.result,
        "backtests": night.backtests.result,
        "book_backtests": night.book_backtests.result,
        "ranking": night.ranking.result,
        "panel": [_panel(part.result) for part in night.dependence.values() if part.result],
        "gct": [_gct(part.result) for part in night.foresight.values() if part.result],
        "herding": night.herding.result,
    }


def _stories(night: Night) -> list[StoryRecord] | None:
    if night.tracks.result is None:
        return None
    verdicts = {it.episode: it for it in night.episodes.result.verdicts} if night.episodes.result else {}
    speaking = [story.told.evidence(verdicts) for story in night.stories]
    return [
        story.record(it.evidence if it else None) for story, it in zip(night.stories, speaking, strict=True)
    ]


def _with_tests(results: SymbolResults | EpisodeResults | None) -> list[dict[str, object]] | None:
    if results is None:
        return None
    tests: dict[tuple[str, str, str | None], dict[str, object]] = defaultdict(dict)
    for score in results.scores:
        figures = {name: getattr(score, name) for name in ("statistic", "pvalue", "draws", "reason")}
        tests[score.symbol, score.bar, score.episode][score.test] = figures
    return [
        {
            name: value
            for name, value in fields.items()
            if name not in (*_FOR_THE_DESK_ONLY, "judged_at", "version")
        }
        | {"tests": tests[fields["symbol"], fields["bar"], fields.get("episode")]}
        for fields in map(msgspec.structs.asdict, results.verdicts)
    ]


def _sample(result: Dependence | Foresight) -> dict[str, object]:
    return {"bar": result.bar, "market": result.market, "first": result.first, "last": result.last}


def _panel(result: Dependence) -> dict[str, object]:
    notes = [*result.notes, *result.diagnostics.notes]
    return _sample(result) | panel_report.document(result.diagnostics) | {"notes": notes}


def _gct(result: Foresight) -> dict[str, object]:
    fit = result.regression
    return _sample(result) | {
        "answer": result.answer,
        "flagged_bars": result.flagged,
        "observations": fit.observations,
        "symbols": fit.entities,
        "periods": fit.periods,
        "lags": fit.lags,
        "coefficients": error_documents(fit.driscoll_kraay, arellano=fit.arellano, ols=fit.ols),
        "notes": [*result.notes, *fit.notes],
        "warnings": fit.warnings,
    }
