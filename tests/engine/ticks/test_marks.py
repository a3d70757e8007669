import pytest

from tests.engine.driving import DAY, HOUR, MINUTE, SECOND, START, Drive, calm, explosion, priced, times

BUBBLE = priced(calm(200), explosion(80))


def mark(drive, clock):
    drive.pipeline.mark_clock(clock, clock)
    return drive


@pytest.mark.parametrize("delay", [0, 15 * MINUTE, 4000 * DAY])
def test_a_quiet_symbols_bar_closes_by_its_own_time(delay):
    drive = Drive().ticks(START + 10 * SECOND, 10, START + 10 * SECOND + delay)
    deadline = START + MINUTE + SECOND + delay
    assert len(drive.pipeline.due(deadline - 1)[0]) == len(mark(drive, deadline - 1).assessed) == 0
    assert [part.tolist() for part in drive.pipeline.due(deadline)] == [[0], [deadline - delay]]
    assert len(mark(drive, deadline).assessed) == 1 and len(drive.pipeline.due(deadline + HOUR)[0]) == 0
    assert drive.ticks(START + 20 * SECOND, 10, deadline).rejects == [("late", START + 20 * SECOND)]


def test_marks_change_when_bars_close_and_nothing_else():
    drive = Drive(bars=["1m", "5m"])
    for ts, price in zip(times(len(BUBBLE), 3 * MINUTE), BUBBLE, strict=True):
        mark(drive.ticks(ts, price, ts), ts + 2 * MINUTE)
    unmarked = Drive(bars=["1m", "5m"]).run(BUBBLE, 3 * MINUTE)
    assert drive.flush().has_tracks_of(unmarked) and set(drive.alerts) == set(unmarked.alerts) != set()


def test_a_mark_releases_a_tick_that_was_only_a_little_early():
    drive = Drive().ticks(START + 30 * SECOND, 10, START)
    assert len(mark(drive, START + 29 * SECOND).pipeline.held()) == 1
    assert not mark(drive, START + 30 * SECOND).pipeline.held()
    assert len(mark(drive, START + MINUTE).assessed) == 0
    assert len(mark(drive, START + MINUTE + SECOND).assessed) == 1


def test_a_mark_does_not_confirm_a_bad_print():
    ts = times(4, SECOND)
    drive = mark(Drive().ticks(ts, [10, 10, 10, 1000], ts), START + HOUR)
    assert drive.status().last_price == 10 and len(drive.pipeline.held()) == 1


def test_a_mark_closes_symbols_in_the_order_of_their_names():
    drive = Drive()
    for symbol in "CAB":
        drive.ticks(START, 10, START, symbol)
    assert mark(drive, START + HOUR).output.bar_symbols == list("ABC")


def test_an_idle_symbol_is_forgotten_and_its_episode_closed():
    ts = times(len(BUBBLE))
    drive = Drive(idle_expiry="1d").ticks(ts, BUBBLE, ts)
    assert not mark(drive, ts[-1] + DAY).output.removed
    assert mark(drive, ts[-1] + DAY + 1).output.removed == ["A"] and not drive.table.slots
    last = drive.alerts[-1]
    assert (last.kind, last.outcome, last.episode) == ("bubble_ended", "dropped", drive.alerts[0].id)
    assert drive.run(BUBBLE[:150], symbol="B").has_tracks_of(Drive(idle_expiry="1d").run(BUBBLE[:150]))


def test_history_without_a_clock_is_neither_due_nor_idle():
    drive = mark(Drive().ticks(START, 10), START + 1000 * DAY)
    assert drive.table.slots and len(drive.assessed) == 0
