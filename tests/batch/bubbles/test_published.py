import pytest

from bubblewatch.batch.reproduction import reproduce


@pytest.mark.parametrize(
    ("table", "draws", "cells"),
    [
        ("1.1", 1000, 30),
        ("1.2", 300, 154),
        ("1.3", 300, 77),
        ("1.4", 500, 72),
        ("1.5", 1000, 60),
        ("1.6", 1000, 56),
        ("1.9", 500, 52),
    ],
)
def test_tables_agree_with_the_paper(table, draws, cells):
    (result,) = reproduce(table, draws=draws)
    assert len(result.compared) == cells
    assert len(result.disagreements) <= 2, result.disagreements  # 0.3% of cells miss by chance


@pytest.mark.parametrize("table", ["1.7", "1.8"])
def test_monitoring_boundaries_agree_with_the_paper_at_100_training_bars(table):
    (result,) = reproduce(table, draws=1500)
    cells = [cell for cell in result.compared if cell.row.startswith("n = 100")]
    assert len(cells) == 42
    assert sum(not cell.agrees for cell in cells) <= 2
