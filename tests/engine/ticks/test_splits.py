import numpy as np
import pytest

from bubblewatch.engine import InputError, Monitor
from bubblewatch.engine.ticks.adjustments import declare_adjusted, overrule
from tests.engine.driving import DAY, HOUR, Drive, calm, priced, times

QUIET = calm(200)
DOUBLING = 100 * np.log(2)


def suspicions(drive):
    return [alert for alert in drive.alerts if alert.kind == "suspected_split"]


@pytest.mark.parametrize(
    ("steps", "is_split"),
    [
        ([DOUBLING, 1], True),
        ([-DOUBLING, 1], True),
        ([DOUBLING, -12], False),  # the next tick is wild too
        ([12, -14, 15, DOUBLING, 1], False),  # so were the last few
        ([-DOUBLING, 7], True),
        ([4.5 - DOUBLING, 7], False),  # and the ratio is inexact
        ([1.5] * 60 + [DOUBLING, 1], False),  # in a run-up
        ([1.5] * 60 + [-DOUBLING, 1], True),
        ([-1.5] * 60 + [DOUBLING, 1], True),
        ([-1.5] * 60 + [-DOUBLING, 5], False),  # in a sell-off
    ],
)
@pytest.mark.parametrize("batch", [1, 1000])
def test_the_evidence_is_weighed_whatever_the_batches(steps, is_split, batch):
    prices, drive = priced(QUIET, steps), Drive("1d", move_sensitivity=1)
    ts = times(len(prices), DAY)
    for first in range(0, len(ts), batch):
        drive.ticks(ts[first : first + batch], prices[first : first + batch])
    assert len(suspicions(drive)) == is_split and not drive.rejects
    assert (abs(drive.assessed["step"][-2]) < 0.1) == is_split


def test_the_warning_states_the_move():
    (alert,) = suspicions(Drive("1d").run([*[100, 101] * 10, 50, 50.5], DAY))
    assert alert.severity == "warning" and "-50.5%, from 101 to 50" in alert.message


def test_adjusted_prices_are_not_screened_until_they_end():
    prices, drive = priced(QUIET, [-DOUBLING], QUIET, [-DOUBLING, 1]), Drive("1d")
    slot = drive.slot()
    declare_adjusted(drive.table.screens[slot], int(times(300, DAY)[-1]))
    assert [alert.price for alert in suspicions(drive.run(prices, DAY))] == [prices[-2]]


@pytest.mark.parametrize("later", [0, 3, 30])
def test_an_overruled_jump_returns_once_to_every_width(later):
    prices, drive = priced(QUIET, [DOUBLING], calm(80)), Drive(bars=["1h", "1d"], move_sensitivity=1)
    ts, cut = times(len(prices), HOUR), 203 + later
    alert = suspicions(drive.ticks(ts[: cut + 1], prices[: cut + 1]))[0]
    for _ in range(2):
        overrule(drive.table.screens[0], drive.table.bars[0], int(alert.ts.timestamp() * 1000))
    rows = drive.ticks(ts[cut + 1 :], prices[cut + 1 :]).flush().assessed
    for width in range(2):
        bars = rows[rows["width"] == width]
        assert bars["step"].sum() == pytest.approx(np.log(prices[-1] / bars["bar"]["close"][0]))
    assert {alert.bar for alert in drive.alerts if alert.kind == "runup"} == {"1h", "1d"}


def test_only_the_latest_suspicion_can_be_overruled():
    prices, monitor = priced(QUIET, [DOUBLING], QUIET, [DOUBLING, 1]), Monitor(row_label="1d")
    with pytest.raises(InputError, match="no ticks"):
        monitor.overrule_split("A", 0)
    ts = times(len(prices), DAY)
    monitor.update_many("A", ts[:100], prices[:100])
    with pytest.raises(InputError, match="there is none"):
        monitor.overrule_split("A", ts[99])
    first, second = monitor.update_many("A", ts[100:], prices[100:])
    with pytest.raises(InputError, match=f"{second.ts:%Y-%m-%d}"):
        monitor.overrule_split("A", first.ts)
    monitor.overrule_split("A", second.ts)
    assert [alert.kind for alert in monitor.update("A", ts[-1] + DAY, prices[-1])] == ["runup"]
