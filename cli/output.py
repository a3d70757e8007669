"""Results to standard output; progress and warnings to standard error."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.markup import escape
from rich.progress import Progress

from bubblewatch.batch.presentation import Summary, print_summary, render_page, to_json
from bubblewatch.batch.presentation.terminal import plain

JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON document instead of tables.")]
ReportOption = Annotated[
    Path | None, typer.Option("--report", metavar="FILE.html", help="Also write a page with charts.")
]


def warn(message: str) -> None:
    Console(stderr=True).print(plain(message), soft_wrap=True)


def emit(
    summary: Summary,
    document: object,
    *,
    as_json: bool,
    report: Path | None,
    file_notes: Sequence[str] | None = None,
) -> None:
    """Print `document` as JSON or `summary` as text, then write the report if one was asked for.

    `file_notes` are the reader's. The terminal has had them on standard error; the JSON and the page get them.
    """
    if file_notes is not None and isinstance(document, dict):
        document = document | {"file_notes": file_notes}
    if as_json:
        print(to_json(document))
    else:
        print_summary(summary, Console(highlight=False))
    if report is not None:
        report.parent.mkdir(parents=True, exist_ok=True)
        report.write_text(render_page(summary, file_notes or ()), encoding="utf-8")
        warn(f"Report written to {report}")


@contextmanager
def progress_bar(description: str) -> Iterator[Callable[[int, int], None]]:
    """Yield `progress(done, total)`. The bar shows on a terminal only, and leaves no trace."""
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(escape(description), total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
