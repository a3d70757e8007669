import numpy as np
import pytest

from bubblewatch.batch.panel.published import rejections
from bubblewatch.batch.reproduction import reproduce

DRAWS = 500


@pytest.mark.parametrize(
    ("scenario", "units", "periods", "printed"),
    [
        ("S0", 30, 10, {"cd": 5.90, "cd_x_sigma": 5.30, "cd_x_rho": 9.00, "lm_adj": 4.80, "frees": 6.60}),
        ("S3", 20, 10, {"cd": 6.65, "cd_x_sigma": 11.45, "lm_adj": 52.20, "frees": 46.95, "t": 3.30}),
        ("S4", 30, 20, {"cd": 69.90, "cd_x_sigma": 53.35, "cd_x_rho": 54.40, "john": 12.10, "t": 6.90}),
    ],
)
def test_rejection_rates_match_homm(scenario, units, periods, printed):
    outcomes = rejections(scenario, units, periods, DRAWS, np.random.default_rng(0))
    for name, percent in printed.items():
        error = np.sqrt(percent * (100 - percent) * (1 / DRAWS + 1 / 2000))
        assert 100 * np.mean(outcomes[name]) == pytest.approx(percent, abs=3 * error), name


def test_a_power_table_is_whole_and_explains_itself():
    (table,) = reproduce("4.4", draws=20)
    cells = {(cell.panel, cell.row, cell.column): cell.published for cell in table.findings.cells}
    assert len(cells) == 150
    assert cells["Pesaran's CD", "T = 100", "N = 20"] == 17.40
    assert any("single draw of the loadings" in note for note in table.findings.notes)
