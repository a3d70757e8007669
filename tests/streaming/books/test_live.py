"""Books between two closes: ticks, days, trades and the summary."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from bubblewatch.batch.risk import assess_risk
from bubblewatch.schemas.books import Position
from bubblewatch.streaming.books import keeper as keeper_module
from bubblewatch.streaming.state.audit import audit_keys
from tests.batch.risk.markets import walks
from tests.streaming.books.service import Service, books_of, milliseconds

CASH = Position("USD", 10_000)


def until_friday(**last):
    """Closes that end at these prices on Friday, 1 March 2024."""
    prices = walks(" ".join(last), days=60).set_axis(pd.bdate_range(end="2024-03-01", periods=60))
    return prices / prices.iloc[-1] * pd.Series(last)


def past(service, keeper):
    return keeper.kept["book"].performance(service.store.days("book"))


def test_value_and_limits_follow_ticks_while_the_risk_waits_for_the_close(service):
    service.close(until_friday(A=100, B=50, EURUSD=1.25))
    service.store.replace([Position("A", 100), Position("B", -40, currency="EUR"), CASH])
    keeper = service.keeper(max_day_loss="2%", max_position_share=0.6)
    [before] = books_of(keeper)
    service.tick("2024-03-04 15:00", A=99)
    books_of(keeper)
    marker = keeper.kept["book"].valuation.marker
    service.tick("2024-03-04 15:01", A=96)
    [book] = books_of(keeper)
    assert keeper.kept["book"].valuation.marker is marker, "a tick cost a revaluation"
    assert (book.value, book.nav, book.gross_exposure, book.day_pnl) == approx((17_100, 17_100, 12_100, -400))
    assert (book.day, book.day_pnl_since) == (date(2024, 3, 4), date(2024, 3, 1))
    assert (book.value_at_risk, book.pnl) == (before.value_at_risk, before.pnl)
    assert [it.message for it in keeper.alerts] == [
        "Book book: day loss of 2.29% breaches its limit of 2% of net asset value"
    ]
    service.tick("2024-03-04 16:00", A=120, EURUSD=1.3)
    [book] = books_of(keeper)
    assert book.day_pnl == approx(2000 - 100) == sum(it.day_pnl for it in book.positions)
    assert [it.message for it in keeper.alerts[:2]] == [
        "Book book: position share of 61.86% in A breaches its limit of 60% of net asset value",
        "Book book: day loss is within its limit again, at 0%. Still in breach: position share",
    ]
    assert books_of(service.keeper()) == (book,)


def test_a_print_that_is_not_believed_moves_nothing(service):
    service.close(until_friday(A=100))
    service.store.replace([Position("A", 100)])
    service.bench("A").feed([{"symbol": "A", "ts": milliseconds("2024-03-04 15:00"), "price": 1}]).save()
    assert books_of(service.keeper(max_day_loss=5000))[0].value == approx(10_000) and not service.alerts()


@pytest.mark.parametrize("bar", ["1m", "1h", "1d"])
def test_mondays_profit_includes_a_coins_weekend(valkey, bar):
    service, held = (
        Service(valkey, [bar]),
        [Position("SHARE", 10), Position("COIN", 2), Position("COIN", 1, "coins")],
    )
    service.store.replace(held)
    keeper, ticks = service.keeper(), []
    for day, (share, coin) in enumerate([(100, 1000), (101, 1010), (None, 960), (None, 930), (99, 900)]):
        for minute in range(300):  # more than a window holds
            time = pd.Timestamp("2024-02-29 14:00") + pd.Timedelta(days=day, minutes=minute)
            for symbol, price in (("SHARE", share), ("COIN", coin)):
                ticks += [(symbol, time, price)] if price else []
        for symbol in ("SHARE", "COIN"):
            mine = [it for it in ticks if it[0] == symbol and it[1].date() == time.date()]
            records = [{"symbol": symbol, "ts": milliseconds(ts), "price": price} for _, ts, price in mine]
            if records:
                service.bench(symbol).feed([records]).save()
        books_of(keeper)
    offline = assess_risk(
        pd.DataFrame(ticks, columns=["symbol", "ts", "price"]), held, bars=[bar]
    ).books.values()
    for mixed, coins in (books_of(keeper), books_of(service.keeper()), offline):
        assert (mixed.day_pnl, mixed.day_pnl_since) == (approx(-20 - 220), date(2024, 3, 1))
        assert (coins.day_pnl, coins.day_pnl_since) == (approx(-30), date(2024, 3, 3))
    assert [(it.day.day, it.pnl) for it in service.store.days("book")] == [(1, approx(10 + 20))]


def test_a_symbol_counts_from_its_first_tick(service):
    service.close(until_friday(A=100))
    service.store.replace([Position("A", 10), Position("NEW", 5)])
    keeper = service.keeper(max_day_loss=1e6)
    assert books_of(keeper)[0].unvalued == 1
    for time, price in (("15:00", 20), ("15:05", 22)):
        service.tick(f"2024-03-04 {time}", NEW=price)
        [book] = books_of(keeper)
        assert (book.value, book.unvalued, book.unmeasured[0].problem) == (
            approx(1000 + 5 * price),
            0,
            "short_history",
        )
    assert book.limits[0].text.endswith("without counting NEW") and book.pnl != 0


def test_a_second_bad_day_is_news_too(service):
    service.close(until_friday(A=100))
    service.store.replace([Position("A", 100)])
    keeper = service.keeper(max_day_loss=300)
    for day, price in ((4, 95), (5, 90)):
        service.tick(f"2024-03-0{day} 15:00", A=price)
        assert books_of(keeper)[0].day_pnl == approx(-500)
    assert [kind for kind, *_ in service.alerts()] == ["book_limit", "book_limit_cleared", "book_limit"]
    assert "a new day has begun" in keeper.alerts[1].message


def test_a_trade_rewrites_neither_the_day_nor_the_past(service):
    service.close(until_friday(A=100, B=10))
    service.store.replace([Position("A", 100), CASH])
    books_of(service.keeper())
    service.tick("2024-03-04 15:00", A=95, B=11)
    books_of(service.keeper())
    service.store.replace([Position("B", 500), Position("USD", 10_000 + 9500 - 5500)])
    keeper = service.keeper()
    [book] = books_of(keeper)
    assert (book.day_pnl, book.traded_pnl, book.nav) == approx((-500, -1000, 19_500))
    assert [(it.symbol, it.before, it.after) for it in past(service, keeper).trades][:2] == [
        ("A", 100, 0),
        ("B", 0, 500),
    ]
    service.tick("2024-03-04 20:00", A=80, B=11.4)
    service.tick("2024-03-05 15:00", B=11.2)
    books_of(keeper)
    service.store.replace([Position("B", 500), Position("USD", 1_014_000)])  # a subscription
    books_of(keeper)
    found = past(service, keeper)
    assert [(it.day.day, it.pnl) for it in found.curve] == [
        (1, found.curve[0].pnl),
        (4, approx(-300)),
        (5, approx(-100)),
    ]
    assert found.last_close.nav == approx(19_700) and found.changes["nav"] == approx(1e6 - 100)
    assert found.month.pnl == approx(found.curve[0].pnl - 400) == found.year.pnl
    assert found.curve[1].growth / found.curve[0].growth == approx(19_700 / 20_000)


def test_a_correction_is_no_trade_and_changes_are_audited(service):
    service.close(until_friday(A=100))
    service.tick("2024-03-04 15:00", A=95)
    service.store.replace([Position("A", 1000)])
    books_of(service.keeper(max_day_loss=10_000))
    for _ in range(2):
        service.store.replace([Position("A", 100)], correction=True)
    assert books_of(service.keeper(max_day_loss="1%"))[0].day_pnl == approx(-500)
    rows = [row[b"decision"].decode() for _, row in service.client.xrange(audit_keys("bubblewatch").changes)]
    details = [
        "A: none to 1,000",
        "none to 10,000 USD",
        "Correction. A: 1,000 to 100",
        "day_loss: 10,000 USD to 1%",
    ]
    assert all(detail in row for detail, row in zip(details, rows, strict=True))


def test_days_that_a_stopped_keeper_missed_are_closed_as_a_file_gives_them(service, monkeypatch):
    prices, held = (
        walks("A B", days=66),
        [Position("A", 10), Position("B", -3, multiplier=10, cost=100), CASH],
    )
    service.close(prices[:60])
    service.store.replace(held)
    books_of(service.keeper())
    service.close(prices[60:][["A"]])
    books_of(keeper := service.keeper())
    assert service.store.days("book") == [], "a day closed before a lagging symbol's prices had come"
    service.close(prices[60:][["B"]])
    books_of(keeper)
    offline = [assess_risk(prices[:end], held).books["book"] for end in range(60, 67)]
    curve = past(service, keeper).curve
    assert [it.day for it in curve] == [it.day for it in offline]
    assert np.array([(it.nav, it.pnl) for it in curve]) == approx(
        np.array([(it.nav, it.day_pnl) for it in offline])
    )

    monkeypatch.setattr(keeper_module, "CLOSING_PATIENCE_SECONDS", 0)  # a holiday of B's
    for days in (1, 2):
        service.tick(prices.index[-1] + pd.offsets.BDay(days), A=float(prices["A"].iloc[-1]))
        books_of(keeper)
    assert len(service.store.days("book")) == 8


def test_history_that_is_loaded_after_the_positions_is_not_the_books_past(service):
    prices, keeper = walks("A", days=90), service.keeper()
    service.store.replace([Position("A", 10)])
    for part in (prices[:0], prices[:40], prices[40:]):
        service.close(part)
        books_of(keeper)
    assert service.store.days("book") == []


def test_merging_a_dollar_book_leaves_a_euro_book_in_euros(service):
    service.close(until_friday(A=100, B=100, EURUSD=1.25))
    euros = Position("A", 9, "Euro", currency="EUR")
    service.store.replace([euros])
    keeper = service.keeper(match="Euro", max_gross_exposure=1000)
    books_of(keeper)
    service.store.replace([Position("B", 1, "Dollar", currency="USD")], merge=True)
    assert [(it.currency, it.value) for it in books_of(keeper)] == [
        ("USD", approx(100)),
        ("EUR", approx(900)),
    ]
    service.store.replace([euros, Position("B", 1, "Euro", currency="USD")], merge=True)
    assert books_of(keeper)[1].value == approx(980) and not service.alerts()


def test_the_summary_is_sent_once_a_day_at_its_local_time(service, monkeypatch):
    service.close(until_friday(A=100))
    service.tick("2024-03-04 15:00", A=95)
    service.store.replace([Position("A", 100), CASH])
    for now, sent in (("04 11:59", 0), ("04 12:00", 1), ("04 12:30", 1), ("05 23:00", 1), ("06 13:00", 2)):
        monkeypatch.setattr(keeper_module, "now_ms", lambda now=now: milliseconds(f"2024-03-{now}"))
        books_of(service.keeper({"summary_at": "07:00 America/New_York"}, max_day_loss=400))
        summaries = [it for it in service.store.alerts(10) if it.kind == "book_summary"]
        assert len(summaries) == sent
    assert summaries[0].message.splitlines()[:3] == [
        "Book book: 1 limit in breach, day -500 USD (-2.5%), net asset value 19,500 USD",
        "Day loss of 500 USD breaches its limit of 400 USD.",
        "Profit to 2024-03-04: month -500 USD (-2.5%), year -500 USD (-2.5%), recorded since 2024-03-04",
    ]


@pytest.mark.parametrize("bar", ["1m", "1d"])
def test_a_move_after_hours_counts_once(valkey, bar):
    service = Service(valkey, [bar])
    service.store.replace([Position("A", 10), Position("COIN", 1)])
    keeper = service.keeper()
    for day, price in ((4, 100), (5, 101)):
        service.tick(f"2024-03-0{day} 20:00", A=price, COIN=50)
        books_of(keeper)
    service.bench("A").feed(
        [{"type": "session_close", "symbol": "A", "ts": milliseconds("2024-03-05 21:00")}]
    )
    service.tick("2024-03-05 22:00", A=97)
    assert books_of(keeper)[0].day_pnl == approx(-30)
    for time, prices in (("00:01", {"COIN": 50}), ("15:00", {"A": 97})):
        service.tick(f"2024-03-06 {time}", **prices)
        assert books_of(keeper)[0].day_pnl == approx(-40)
    assert service.store.days("book")[-1].pnl == approx(10)


@pytest.mark.parametrize("kept", [[Position("B", 10)], []])
def test_selling_all_that_has_traded_today_keeps_the_day_and_its_loss(service, kept):
    service.close(until_friday(A=100, B=10))
    service.store.replace([Position("A", 100), *kept])
    keeper = service.keeper(max_day_loss=400)
    service.tick("2024-03-04 15:00", A=95)
    books_of(keeper)
    service.store.replace([Position("USD", 9500), *kept])
    for each in (keeper, service.keeper(max_day_loss=400)):
        [book] = books_of(each)
        assert (book.day, book.day_pnl, book.limits[0].state) == (date(2024, 3, 4), approx(-500), "over")
    service.close(
        pd.DataFrame({"A": 95.0, "B": 10.0}, pd.to_datetime(["2024-03-04 20:00", "2024-03-05 20:00"]))
    )
    assert books_of(keeper)[0].day_pnl == approx(0)
    assert [(it.day.day, it.pnl) for it in service.store.days("book")] == [(4, approx(-500))]
