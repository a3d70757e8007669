"""One summary of a result, shown as terminal text or as a self-contained page, and strict JSON."""

from bubblewatch.batch.presentation.json_document import to_json
from bubblewatch.batch.presentation.page import render_page
from bubblewatch.batch.presentation.summary import Chart, Section, Summary, Table, chart_text, format_cell
from bubblewatch.batch.presentation.terminal import print_summary

__all__ = [
    "Chart",
    "Section",
    "Summary",
    "Table",
    "chart_text",
    "format_cell",
    "print_summary",
    "render_page",
    "to_json",
]
