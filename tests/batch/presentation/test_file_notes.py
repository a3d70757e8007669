"""What the reader warns of reaches the terminal, the JSON and the page."""

import html

import numpy as np
import pandas as pd
import pytest

from bubblewatch.batch import simulators

PRICES = 100 * np.exp(0.01 * simulators.random_walk(299, rng=1))
FAULTS = {
    "split": np.where(np.arange(300) < 200, 7 * PRICES, PRICES),
    "misprint": np.where(np.arange(300) == 150, 100 * PRICES, PRICES),
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("command", [["rank"], ["test", "--test", "sup_dfc", "--draws", 99]])
def test_a_warning_is_shown_everywhere_until_it_is_cured(cli, tmp_path, command, fault):
    path, report = tmp_path / "p.csv", tmp_path / "p.html"
    pd.Series(FAULTS[fault], pd.bdate_range("2020", periods=300, name="date"), name="close").to_csv(path)
    outcome = cli(*command, path, "--json", "--report", report)
    (warning,) = [note for note in outcome.json["file_notes"] if ": warning: " in note]
    assert warning in outcome.err and f'class="warning">{warning}' in html.unescape(report.read_text("utf-8"))
    assert not any(
        ": warning: " in note for note in cli(*command, path, "--json", "--repair").json["file_notes"]
    )
