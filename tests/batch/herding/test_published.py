import pytest

from bubblewatch.batch.reproduction import reproduce


@pytest.mark.parametrize(("number", "cells"), [(1, 144), (2, 216), (3, 216), (4, 108)])
def test_the_tables_agree_with_the_paper(number, cells):
    (table,) = reproduce(f"herding-{number}", draws=2000)
    assert len(table.compared) == cells
    # The notes of Tables 3 and 4 explain H2 at five trades; of the rest, chance marks 3 cells in 1,000.
    unexplained = [
        cell
        for cell in table.disagreements
        if not (number > 2 and cell.row.startswith("n = 5,") and cell.column.startswith("H2,"))
    ]
    assert len(unexplained) <= 2, unexplained
