"""A summary as one HTML file that needs no network."""

from importlib import resources

import jinja2

from bubblewatch.batch.presentation.summary import Chart, Summary, Table, format_cell, numeric_columns


def render_page(summary: Summary) -> str:
    import plotly.offline  # a third of a second, which plain terminal output should not pay

    environment = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    environment.tests.update(table=lambda b: isinstance(b, Table), chart=lambda b: isinstance(b, Chart))
    environment.filters.update(cell=format_cell, numeric_columns=numeric_columns, figure=_figure_json)
    template = environment.from_string((resources.files(__package__) / "page.html").read_text("utf-8"))
    has_charts = any(isinstance(block, Chart) for section in summary.sections for block in section.blocks)
    return template.render(summary=summary, plotly=plotly.offline.get_plotlyjs() if has_charts else "")


def _figure_json(chart: Chart) -> str:
    figure = chart.build()
    figure.update_layout(template="plotly_white", font={"family": "system-ui, sans-serif"})
    return str(figure.to_json())
