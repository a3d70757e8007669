"""From the columns that a user names to the frames of a regression."""

from collections.abc import Sequence
from typing import Any

from bubblewatch.batch.gct.files import factor_frame, is_numeric_text
from bubblewatch.batch.gct.methods import GctComparison, gct_comparison
from bubblewatch.batch.panel.files import panel_frame
from bubblewatch.batch.reading import FileTable, ReadOptions


def compare_tables(
    panel: FileTable,
    reading: ReadOptions,
    factors: FileTable,
    factors_reading: ReadOptions,
    *,
    y: str,
    entity: str,
    time: str,
    z: Sequence[str],
    categorical: Sequence[str],
    factor_columns: Sequence[str],
    risk_free: str,
    **model: Any,
) -> GctComparison:
    """`gct_comparison` on two files, whose columns are found as the reader finds them."""
    y, entity = panel.column(y, flag="--y"), panel.column(entity, flag="--entity")
    time = panel.column(time, flag="--time")
    categories = [panel.column(name, flag="--categorical") for name in categorical]
    characteristics = [panel.column(name, flag="--z") for name in z]
    untyped = [name for name in characteristics if name not in categories and is_numeric_text(panel, name)]
    chosen = [factors.column(name, flag="--factor") for name in (*factor_columns, *factors_reading.columns)]
    return gct_comparison(
        panel_frame(panel, entity, time, [y, *untyped], reading),
        factor_frame(factors, time, chosen, risk_free, factors_reading),
        y=y,
        z=[*characteristics, *(name for name in categories if name not in characteristics)],
        entity=entity,
        time=time,
        categorical=categories,
        factor_columns=chosen or None,
        risk_free=risk_free,
        **model,
    )
