"""Messages follow the story: few, in the symbol's time, and led by the day's move."""

import math
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from msgspec.structs import replace

from bubblewatch.engine import Monitor, Settings, episodes_of, stories_of
from bubblewatch.schemas.alerts import Alert
from bubblewatch.schemas.books import Position
from bubblewatch.schemas.stored_settings import store_settings
from bubblewatch.streaming.books.store import BookStore
from bubblewatch.streaming.notify.delivery_log import read_deliveries
from tests.requirements import data_folder
from tests.streaming.notify.desk import DAY, real_alert

NEW_YORK = "America/New_York"


def configure(desk, **settings):
    desk.registry.put_settings(store_settings(Settings(**settings).to_dict(), {}), replace=True)
    return Monitor(**settings)


def live_through(desk, batches):
    """Each batch of alerts is stored at its own time, and the notifier has its turn before the next."""
    for alerts in filter(None, batches):
        desk.now += 60
        desk.started = max(it.ts for it in alerts) - timedelta(seconds=desk.now)
        for alert in alerts:
            desk.add(Alert.of(alert))
        desk.wait(2)


@pytest.mark.parametrize(("bars", "most", "endings"), [(["1m", "5m", "1d"], 15, 0), (["1m"], 16, 2)])
def test_gamestops_week_is_about_a_dozen_messages_with_the_rise_and_the_fall(desk, bars, most, endings):
    monitor = configure(desk, bars=bars, timezone=NEW_YORK)
    rows = pd.read_csv(data_folder() / "intraday" / "GME_1min_2020-12_2021-02.csv", parse_dates=["time"])
    rows = rows[rows["time"] < "2021-01-30"].assign(time=lambda it: it["time"].dt.tz_localize(NEW_YORK))
    minutes = zip(rows["time"], rows["close"], rows["volume"], strict=True)
    batches = [monitor.update("GME", time, close, size=volume) for time, close, volume in minutes]
    monday = pd.Timestamp("2021-01-25", tz=NEW_YORK)
    week = {it.id: it for batch in batches for it in batch if it.ts >= monday}
    desk.notifier()
    live_through(desk, batches)
    record = [it for _, it in read_deliveries(desk.client, "b") if it.alert in week]
    told = [week[it.alert] for it in record if it.outcome == "delivered"]
    assert sorted(it.alert for it in record) == sorted(week) and len(week) > 40
    assert 8 <= len(told) <= most and sum(bool(it.outcome) for it in told) <= endings
    days = {(pd.Timestamp(it.ts).tz_convert(NEW_YORK).day, it.direction) for it in told}
    assert days >= {(25, "up"), (26, "up"), (27, "up"), (28, "down")}
    assert max(it.price for it in told) > 350 and any(it.price < 200 for it in told if it.ts.day == 28)


def quiet_days(count=200):
    prices = 100 * np.exp(np.resize([0.0, 0.01], count))
    return np.arange(count) * DAY + 19_000 * DAY + 3 * 3_600_000, prices[::-1]


def test_a_shock_gives_todays_move_its_usual_days_what_is_held_and_the_symbols_own_time(desk):
    monitor, (times, prices) = configure(desk, bars=["1d"], timezone="Australia/Sydney"), quiet_days()
    BookStore(desk.client, "b").replace([Position(book="Growth", symbol="BOLT", quantity=1200)])
    monitor.update_many("BOLT", times, prices)
    morning = times[-1] + DAY - 3 * 3_600_000 - 1_800_000  # still the day before in UTC
    shocks = [
        it for it in monitor.update_many("BOLT", [morning, morning + 1], [45, 45]) if it.kind == "shock"
    ]
    desk.notifier()
    live_through(desk, [shocks])
    (message,) = desk.hook.messages
    usual = f"{shocks[0].usual_days:.0f} times its usual day"
    assert message["title"] == f"BOLT: -55.0% today, shock, {usual}"
    assert message["message"].splitlines()[:3] == [
        f"-55.0% today from the last close of 100.00, which is {usual}",
        "Price: 45.00 at 2022-07-27 09:30 AEST",
        "Held: long 1,200 in Growth",
    ]


@pytest.mark.parametrize(
    ("ratio", "words"),
    [(4.2e-5, "under 1% of"), (0.37, "37% of"), (2.04, "2.0 times"), (1200, "1,200 times")],
)
def test_a_shock_in_a_daily_file_has_a_date_and_its_volume_in_words(desk, ratio, words):
    monitor, (times, prices) = configure(desk, bars=["1d"], timezone="Australia/Brisbane"), quiet_days()
    times += 11 * 3_600_000  # midnight there
    monitor.update_many("A", times, prices)
    (shock,) = [it for it in monitor.update("A", int(times[-1]) + DAY, 80.0) if it.kind == "shock"]
    desk.notifier()
    desk.add(replace(Alert.of(shock), volume_ratio=ratio))
    desk.wait(2)
    (message,) = desk.hook.messages
    lines = ["Price: 80.00 on 2022-07-28", f"Volume: {words} a usual day's"]
    assert message["message"].splitlines()[1:3] == lines and "drawdown" not in message["message"]


def test_a_surge_is_named_in_the_title_of_the_shock_that_follows_it(desk):
    desk.notifier()
    at, tick = real_alert().ts, {"episode": None, "started_at": None, "run_up": None, "usual_days": None}
    desk.store("A", kind="surge", ts=at, surge_move=0.09, day_move=0.1, **tick)
    desk.store("A", kind="shock", ts=at + timedelta(seconds=3), day_move=0.45, **tick)
    desk.wait(2)
    assert desk.hook.titles == [f"A: +45.0% on {at:%Y-%m-%d}, shock, surge"]


def test_a_symbol_that_is_retrained_or_unwatched_ends_its_story_in_silence(desk):
    desk.notifier()
    desk.store("A", kind="bubble_ended", severity="info", outcome="dropped")
    desk.store("B", kind="bubble_ended", severity="info", outcome="burst")
    assert desk.wait(2) == ["B"]


@pytest.mark.parametrize(("days", "run_up", "tail"), [(1, -0.55, ""), (2, -0.6, ", -60.0% in 2 days")])
def test_a_title_counts_daily_bars_in_days_and_gives_no_move_twice(desk, days, run_up, tail):
    desk.notifier()
    close = datetime(2024, 3, 6, 16, tzinfo=UTC)
    start = close - timedelta(days=days, hours=16)
    fall = {"kind": "selloff", "direction": "down", "day_move": -0.55, "run_up": run_up}
    desk.store("A", bar="1d", ts=close, started_at=start, **fall)
    desk.wait(2)
    assert desk.hook.titles == [f"A: -55.0% on 2024-03-06, sell-off{tail}"]


def test_a_day_that_is_over_is_not_called_today(desk):
    desk.notifier()
    desk.store("A", day_move=0.021)
    desk.wait(1)
    assert desk.hook.titles[0].startswith(f"A: +2.1% on {real_alert().ts:%Y-%m-%d}, bubble")


@pytest.mark.parametrize("every_alert", [False, True])
def test_only_a_storys_end_is_told_and_with_its_whole_move(desk, every_alert):
    steps = np.r_[np.random.default_rng(3).normal(0, 0.01, 300), np.full(60, 0.02), np.full(60, -0.01)]
    alerts = configure(desk, bars=["1d"]).update_many("A", np.arange(420) * DAY, 100 * np.exp(steps.cumsum()))
    rise = [it for it in alerts if it.episode and it.direction == "up"]
    (story,) = stories_of(episodes_of(rise))
    assert len({it.ts for it in rise if it.outcome}) == 2
    desk.notifier({"every_alert": every_alert})
    live_through(desk, [[it] for it in rise])
    endings = [title for title in desk.hook.titles if "ended" in title]
    assert len(endings) == 1 + every_alert and endings[-1].endswith(
        f"run-up ended, {story.change:+.1%} at its peak"
    )


def test_the_end_of_a_story_across_a_suspected_split_says_so(desk):
    steps = np.r_[np.random.default_rng(3).normal(0, 0.01, 300), np.full(60, 0.02), np.full(60, -0.01)]
    alerts = configure(desk, bars=["1d"]).update_many("A", np.arange(420) * DAY, 100 * np.exp(steps.cumsum()))
    rise = [it for it in alerts if it.episode and it.direction == "up"]
    desk.store("A", kind="suspected_split", episode=None, ts=rise[0].ts)
    desk.notifier()
    live_through(desk, [[it] for it in rise])
    assert desk.hook.titles[-1].endswith("at its peak, across a suspected split")


def test_on_narrow_bars_a_repeat_is_no_news_until_it_turns_grows_graver_or_goes_further(desk):
    def raise_one(minutes, price, **changes):
        at = datetime(2024, 3, 4, 14, tzinfo=UTC) + timedelta(minutes=minutes)
        figures = {"day_move": price / 100 - 1, "usual_days": math.log(price / 100) / 0.01}
        desk.store("A", bar="1m", ts=at, price=price, episode=f"e{minutes}", **figures, **changes)
        return len(desk.wait(10))

    desk.notifier(holder="one")
    assert [raise_one(0, 102), raise_one(1, 103)] == [1, 0]
    desk.notifier(holder="one")
    assert [raise_one(2, 104), raise_one(3, 108), raise_one(4, 109)] == [0, 1, 0]
    assert [raise_one(5, 109, severity="critical"), raise_one(6, 109, severity="critical")] == [1, 0]
    assert raise_one(7, 108, kind="level", level=107.5, direction="down") == 1
    assert "below your level of 107.5" in desk.hook.titles[-1]
    shocks = [raise_one(8 + n / 4, price, kind="shock") for n, price in enumerate((108, 109, 112))]
    assert shocks == [1, 0, 1] and raise_one(9, 112, kind="surge") == 1
    assert raise_one(11, 111, kind="crash", direction="down") == 1
    assert [raise_one(-5000, 111, kind="crash", direction="down"), raise_one(-4999, 111.5)] == [
        1,
        1,
    ]  # a reset
