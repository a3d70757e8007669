"""Volume, and surges."""

import numpy as np
import pytest

from bubblewatch.engine import InputError, Monitor
from tests.engine.driving import DAY, HOUR, MINUTE, SECOND, START, Drive, times

QUIET = 6 * HOUR


def trading(first, length, spacing, prices=(100, 100), size=1.0):
    ts = first + np.arange(0, length, spacing)
    return ts, np.geomspace(*prices, len(ts)), np.full(len(ts), size)


def surges(*stretches, **settings):
    ts, prices, sizes = map(np.concatenate, zip(*stretches, strict=True))
    return [it for it in Monitor(**settings).update_many("A", ts, prices, sizes=sizes) if it.kind == "surge"]


USUAL = trading(START, QUIET, 20 * SECOND)
NOW = START + QUIET


@pytest.mark.parametrize(("price", "direction"), [(110, "up"), (88, "down")])
def test_a_burst_that_moves_the_price_is_told_within_seconds_and_once(price, direction):
    [alert] = surges(USUAL, trading(NOW, 20 * SECOND, 40, (100, price)))
    assert alert.direction == direction and alert.ts.timestamp() * 1000 - NOW < 8 * SECOND
    seconds = alert.ts.timestamp() - NOW / 1000
    counted = np.exp(-np.arange(0, seconds + 0.02, 0.04) / 10).sum()
    assert alert.trade_ratio == pytest.approx(counted / 0.5, rel=0.03) == alert.volume_ratio
    assert alert.surge_move == pytest.approx(alert.price / 100 - 1, rel=0.1)
    assert "times the usual trades and" in alert.message


def test_trades_without_sizes_are_enough():
    [alert] = surges(
        trading(START, QUIET, 20 * SECOND, size=np.nan), trading(NOW, 20 * SECOND, 40, (100, 110), np.nan)
    )
    assert alert.volume_ratio is None and alert.message.endswith("times the usual trades")


def test_a_feed_of_one_quote_a_second_surges_by_its_sizes_but_not_by_one_block():
    usual = trading(START, QUIET, SECOND)
    [alert] = surges(usual, trading(NOW, 20 * SECOND, SECOND, (100, 110), 300))
    assert alert.trade_ratio < 2 and alert.volume_ratio > 50
    assert not surges(
        usual, trading(NOW, 1, 1, size=1e6), trading(NOW + SECOND, 20 * SECOND, SECOND, (100, 110))
    )


@pytest.mark.parametrize(
    "stretches",
    [
        pytest.param([USUAL, trading(NOW, 20 * SECOND, 40, (100, 101))], id="no move"),
        pytest.param([USUAL, trading(NOW, 2 * MINUTE, 20 * SECOND, (100, 120))], id="no burst"),
        pytest.param([USUAL, trading(NOW, 20 * SECOND, 40, (100, 110), 0.001)], id="dust"),
        pytest.param([USUAL, trading(NOW + 17 * HOUR, MINUTE, 40, (105, 115))], id="an open"),
        pytest.param([USUAL, trading(NOW + HOUR, 20 * SECOND, 40, (100, 110))], id="a reconnection"),
        pytest.param([USUAL, trading(NOW, HOUR, MINUTE, (100, 150), 5000)], id="candles"),
        pytest.param(
            [trading(NOW - 10 * MINUTE, 10 * MINUTE, MINUTE), trading(NOW, MINUTE, 40, (100, 120))], id="new"
        ),
        pytest.param(
            [
                USUAL,
                trading(NOW, 9 * SECOND, 40),
                trading(NOW + 9001, 1, 1, (120, 120)),
                trading(NOW + 9040, 999, 40),
            ],
            id="a bad print",
        ),
    ],
)
def test_what_is_no_surge(stretches):
    assert surges(*stretches) == []


def test_an_open_after_thin_early_trading_is_none_if_the_last_was_as_busy():
    def day(number, price, spacing=40):
        early = trading(START + number * DAY, QUIET, 20 * SECOND)
        return early, trading(NOW + number * DAY, 20 * SECOND, spacing, (100, price))

    assert not surges(*day(0, 100), *day(1, 106))
    assert len(surges(*day(0, 100), *day(1, 106, 10))) == 1


def test_the_sensitivity_scales_the_rule_and_zero_turns_it_off():
    weak, strong = (trading(NOW, 20 * SECOND, spacing, (100, 104)) for spacing in (250, 40))
    assert (len(surges(USUAL, weak)), len(surges(USUAL, weak, surge_sensitivity=3))) == (0, 1)
    assert (len(surges(USUAL, strong)), len(surges(USUAL, strong, surge_sensitivity=0))) == (1, 0)


def test_a_bars_volume_is_the_sum_of_the_sizes_that_are_amounts():
    drive = Drive()
    drive.ticks(times(6, SECOND), 100, size=[np.nan, 2, -1, np.inf, 0.5, 0]).ticks(
        START + MINUTE, 100
    ).flush()
    np.testing.assert_array_equal(drive.assessed["bar"]["volume"], [2.5, np.nan])
    assert drive.assessed["bar"]["ticks"].tolist() == [6, 1]


def test_held_ticks_count_once_each_and_bad_prints_not_at_all():
    ts = START + SECOND * np.array([0, 1, 2, 3, 4, 4, 5])
    drive = Drive().ticks(ts, [100, 100, 1, 100, 900, 900, 901], size=[1, 2, 4, 8, 16, 32, 64]).flush()
    assert drive.assessed["bar"]["volume"].tolist() == [123]


def test_a_split_rescales_the_open_bars_volume_and_a_dividend_does_not():
    drive = Drive().announce(START + SECOND, 4, 1).ticks(times(2, SECOND), [100, 24], size=[10, 3]).flush()
    assert drive.assessed["bar"]["volume"].tolist() == [43]


@pytest.mark.parametrize(("size", "kinds"), [(3000, ["suspected_split"]), (13_000, [])])
def test_a_third_of_the_price_on_many_days_turnover_is_no_split(size, kinds):
    prices = [*(100 + np.arange(30) % 2 / 2), 33.5, 33.4]
    drive = Drive(row_label="1d").ticks(times(32, DAY), prices, size=[1000] * 30 + [size, 3000])
    assert drive.kinds == kinds


def test_an_odd_size_never_costs_the_tick():
    monitor = Monitor(row_label="1d")
    monitor.update_many("A", times(4), [1, 1, 1, 1], sizes=iter(["lots", None, 10**400, [1]]))
    assert monitor.status("A").bars == 4
    with pytest.raises(InputError, match="2 sizes for 1 ticks"):
        monitor.update_many("A", [START + DAY], [1], sizes=[1, 2])
