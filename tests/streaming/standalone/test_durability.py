"""What `watch` has acknowledged is kept, whatever happens to it, its broker or its files."""

import pytest

from tests.streaming.standalone import faults


@pytest.mark.timeout(900)
def test_every_acknowledged_tick_counts_once_and_its_alerts_and_bars_reach_the_archive(tmp_path):
    with faults.Run(tmp_path) as run:
        faults.bad_ticks_among_good(run)
        faults.broker_loses_unread_ticks(run)
        faults.killed_while_the_archive_is_out_of_order(run)
        faults.killed_and_its_files_damaged(run)
        run.post()
        results = faults.kept_and_expected(run)
    for what, (kept, expected) in results.items():
        assert kept == expected, what
    assert sum(run.expected_alerts().values()) >= 4 and run.hook.messages
    assert "Traceback" not in run.output
