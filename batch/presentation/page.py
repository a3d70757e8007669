"""A summary as one HTML file that needs no network, or as a notebook's output."""

import base64
import gzip
from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING

from bubblewatch.batch.presentation.blocks import Chart, Table, Titled, format_cell, numeric_columns
from bubblewatch.batch.presentation.charts import STYLE, as_figure

if TYPE_CHECKING:
    import jinja2

# With more symbols than this, their sections wait until they are asked for.
FEW_SYMBOLS = 3
NOTEBOOK_ROWS = 60


def render_page(summary: Titled, file_notes: Sequence[str] = ()) -> str:
    """`file_notes` say how the input was read. They come first, since they can undo all that follows."""
    import plotly.offline  # a third of a second, which plain terminal output should not pay

    has_charts = any(isinstance(block, Chart) for section in summary.sections for block in section.blocks)
    return (
        _templates()
        .get_template("page.html")
        .render(
            summary=summary,
            file_notes=file_notes,
            keys=_keys_on_demand(summary),
            plotly=plotly.offline.get_plotlyjs() if has_charts else "",
            style=as_figure({}).to_json() if has_charts else "{}",
        )
    )


def render_fragment(summary: Titled) -> str:
    """Text and tables without scripts, which a notebook may refuse to run, and of a bounded length."""
    template = _templates().get_template("fragment.html")
    return template.render(summary=summary, keys=_keys_on_demand(summary), most=NOTEBOOK_ROWS)


def _keys_on_demand(summary: Titled) -> dict[str, None]:
    keys = dict.fromkeys(section.key for section in summary.sections if section.key)
    return keys if len(keys) > FEW_SYMBOLS else {}


@cache
def _templates() -> "jinja2.Environment":
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        trim_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.tests.update(table=lambda b: isinstance(b, Table), chart=lambda b: isinstance(b, Chart))
    environment.filters.update(
        cell=format_cell, numeric_columns=numeric_columns, figure=_figure_json, packed=_packed
    )
    return environment


def _figure_json(chart: Chart) -> str:
    """Without the style, which the page holds once."""
    from plotly.io.json import to_json_plotly

    built = chart.build()
    figure = built if isinstance(built, dict) else built.to_plotly_json()
    layout = {name: value for name, value in figure["layout"].items() if name not in STYLE}
    return str(to_json_plotly({"data": figure["data"], "layout": layout}))


def _packed(text: str) -> str:
    return base64.b64encode(gzip.compress(text.encode(), 6, mtime=0)).decode()
