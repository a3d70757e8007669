"""A summary as terminal text."""

import io

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from bubblewatch.batch.presentation.blocks import Table, Titled, format_cell, numeric_columns


def plain(text: str, style: str = "") -> Text:
    """Text that the terminal shows as it is: no markup, and control characters spelled out."""
    return Text("".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text), style=style)


def print_summary(summary: Titled, console: Console) -> None:
    """Print everything but the charts."""
    console.print(plain(summary.title, "bold"), soft_wrap=True)
    for section in summary.sections:
        shown = [block for block in section.blocks if isinstance(block, str | Table)]
        if shown and section.heading:
            console.print()
            console.print(plain(section.heading, "bold"), soft_wrap=True)
        for block in shown:
            if isinstance(block, Table):
                _print_table(block, console)
            else:
                console.print(plain(block), soft_wrap=True)


def as_text(summary: Titled) -> str:
    text = io.StringIO()
    print_summary(summary, Console(file=text, color_system=None, force_jupyter=False))
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines())


def _print_table(table: Table, console: Console) -> None:
    if table.caption:
        console.print(plain(table.caption, "italic"), soft_wrap=True)
    drawn = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for name, numeric in zip(table.columns, numeric_columns(table), strict=True):
        drawn.add_column(plain(name), justify="right" if numeric else "left", overflow="fold")
    for row in table.rows:
        drawn.add_row(*(plain(format_cell(cell)) for cell in row))
    # A table wider than the terminal runs on, since a squeezed one would break its figures apart.
    roomy = console.options.update(max_width=10_000)
    drawn.width = console.measure(drawn, options=roomy).maximum
    console.print(drawn, crop=False)
