"""One summary of a result, shown in a terminal, a notebook or a self-contained page, and strict JSON."""

from bubblewatch.batch.presentation.blocks import (
    Block,
    Chart,
    Section,
    Table,
    chart_text,
    date_text,
    format_cell,
)
from bubblewatch.batch.presentation.json_document import to_json
from bubblewatch.batch.presentation.page import render_page
from bubblewatch.batch.presentation.result import Result, summary_of
from bubblewatch.batch.presentation.results import Results, each_column
from bubblewatch.batch.presentation.summary import Summary
from bubblewatch.batch.presentation.terminal import print_summary

__all__ = [
    "Block",
    "Chart",
    "Result",
    "Results",
    "Section",
    "Summary",
    "Table",
    "chart_text",
    "date_text",
    "each_column",
    "format_cell",
    "print_summary",
    "render_page",
    "summary_of",
    "to_json",
]
