"""Times of arrival from producers' stamps, in seconds."""

import numpy as np
import pytest

from bubblewatch.streaming.worker.reading.arrival import arrival_times

DAY = 86_400


@pytest.mark.parametrize(
    ("stamps", "earliest", "now", "expected"),
    [
        pytest.param([100, 101, 500, 9000], 0, 9000, [100, 101, 500, 9000], id="right clocks"),
        pytest.param([100, 3101], 100, 102, [100, 102], id="a fast clock, live"),
        pytest.param([100, 3101, 3102, 103, 104], 99, 9000, [100, 100, 100, 103, 104], id="in a backlog"),
        pytest.param([5000, 2001, 5002], 4999, 9000, [5000, 5000, 5002], id="a slow clock"),
        pytest.param([DAY, DAY - 3000, DAY - 2999], 100, 2 * DAY, [DAY] * 3, id="a slow clock after a night"),
        pytest.param([-1, 10], 500, 502, [500, 500], id="no stamp, or a time long past"),
        pytest.param([1, DAY, 1, DAY, 1, DAY], 0, 9 * DAY, [1, *[DAY] * 5], id="history, symbol by symbol"),
        pytest.param([100], 9000, 101, [101], id="the worker's clock was set back"),
    ],
)
def test_arrival(stamps, earliest, now, expected):
    assert (arrival_times(1000 * np.array(stamps), 1000 * earliest, 1000 * now) // 1000).tolist() == expected
