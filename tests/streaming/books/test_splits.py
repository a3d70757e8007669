"""A suspected split must never make a live book look safer, and a settled one adjusts its quantities."""

import io
import json

import msgspec
import pytest

from bubblewatch.batch.reading import read_ticks
from bubblewatch.batch.replay.history import histories, into_bars
from bubblewatch.batch.risk import assess_risk
from bubblewatch.engine.settings import Settings
from bubblewatch.schemas.books import Position
from bubblewatch.streaming.books.store import describe_held
from bubblewatch.streaming.clock import now_ms
from bubblewatch.streaming.state.maintenance.splits import confirming
from tests.batch.risk.markets import walks
from tests.streaming.books.service import Service, books_of, milliseconds

approx = pytest.approx
CALM = walks("A", days=70, drift=0)
FALLEN = CALM.copy()
FALLEN.iloc[60:] /= 3
FALL = milliseconds(CALM.index[60])


def holding(service, quantity=100, **limits):
    """A keeper that has seen the book before the fall."""
    service.close(CALM[:60])
    service.store.replace([Position("A", quantity, cost=90)])
    keeper = service.keeper(**limits)
    books_of(keeper)
    return keeper


def announce(service, kind="adjustment", **fields):
    service.bench("A").feed([{"type": kind, "symbol": "A", "ts": FALL, **fields}]).save()


def test_a_suspected_split_is_a_loss_until_it_is_settled(service):
    keeper = holding(service, max_drawdown=3000)
    service.close(FALLEN[60:61])
    [book] = books_of(keeper)
    assert (
        book.day_pnl == approx(100 * FALLEN["A"].diff().iloc[60])
        and "far from the one before" in book.notes[0]
    )
    offline = assess_risk(FALLEN[:61], {"A": 100}).books["book"]
    assert (book.pnl, book.value_at_risk) == approx((offline.pnl, offline.value_at_risk), rel=1e-5)
    [alert] = service.store.alerts(5)
    assert (alert.kind, alert.notes) == ("book_limit", book.notes)
    service.close(FALLEN[61:62])
    [book], offline = books_of(keeper), assess_risk(FALLEN[:62], {"A": 100}).books["book"]
    calm = assess_risk(CALM[:62], {"A": 100}).books["book"]
    for figure in ("value", "pnl", "drawdown", "value_at_risk"):
        assert getattr(book, figure) == approx(getattr(offline, figure), rel=1e-5)
        assert getattr(book.other_reading, figure) == approx(getattr(calm, figure), rel=1e-5)
    assert service.store.alerts(5) == [alert] and "3-for-1 split" in book.notes[0]
    [forecast] = service.store.forecasts()["book"][:1]
    assert forecast.pnl == approx(100 * FALLEN["A"].diff().iloc[60], rel=1e-5)

    record = confirming(service.benches[0].registry, "A")
    announce(service, split=record.split, ts=record.ts)
    [book] = books_of(keeper)
    assert (book.value, book.value_at_risk) == approx((calm.value, calm.value_at_risk), rel=1e-5)
    assert book.other_reading is None and service.alerts()[-1][0] == "book_limit_cleared"


def test_a_misprinted_close_leaves_the_risk_once_it_is_refuted(service):
    keeper = holding(service)
    service.close(FALLEN[60:61])
    books_of(keeper)
    service.close(CALM[61:63])
    [book], clean = books_of(keeper), assess_risk(CALM[:63].drop(CALM.index[60]), {"A": 100}).books["book"]
    assert (book.value, book.value_at_risk) == approx((clean.value, clean.value_at_risk), rel=1e-5)
    assert not book.notes


def test_a_tick_that_leaps_does_not_move_the_book_until_it_is_confirmed(service):
    keeper = holding(service)
    service.bench("A").feed([{"symbol": "A", "ts": FALL + 3_600_000, "price": 10}]).save()
    [book] = books_of(keeper)
    assert book.value == approx(100 * CALM["A"].iloc[59]) and "A was last quoted at 10," in book.notes[0]


def test_a_split_suspected_in_a_files_history_is_as_unsettled(service):
    ticks = read_ticks(io.BytesIO(FALLEN.rename_axis("date").to_csv().encode())).frame
    for history in histories(into_bars(ticks, Settings(bars=("1d",)), now_ms()), now_ms(), 1000):
        service.bench("A").feed([json.loads(msgspec.json.encode(history))]).save()
    service.store.replace([Position("A", 100)])
    [book], offline = books_of(service.keeper()), assess_risk(FALLEN, {"A": 100}).books["book"]
    assert book.notes == offline.notes and "3-for-1 split" in book.notes[0]
    assert (book.value_at_risk, book.other_reading.value_at_risk) == approx(
        (offline.value_at_risk, offline.other_reading.value_at_risk), rel=1e-4
    )
    announce(service, split=3)
    assert books_of(service.keeper())[0].value_at_risk == approx(
        offline.other_reading.value_at_risk, rel=1e-4
    )


def test_a_short_is_judged_as_if_it_had_split(service):
    keeper = holding(service, -100, max_gross_exposure=5000)
    service.close(FALLEN[60:62])
    [limit] = books_of(keeper)[0].limits
    assert (limit.breached, limit.figure) == (True, approx(100 * CALM["A"].iloc[61]))


def test_an_overruled_split_is_a_loss_of_its_own_bar(service):
    keeper = holding(service)
    service.close(FALLEN[60:62])
    announce(service, "not_a_split")
    for end in (62, 63, 64):
        service.close(FALLEN[end - 1 : end] if end > 62 else FALLEN[:0])
        [book], real = books_of(keeper), assess_risk(FALLEN[:end], {"A": 100}, adjusted=True).books["book"]
        for figure in ("pnl", "day_pnl", "drawdown", "value_at_risk"):
            assert getattr(book, figure) == approx(getattr(real, figure), rel=1e-4)
        assert (book.other_reading, book.notes) == (None, ())


@pytest.mark.parametrize("bar", ["1d", "1m"])
@pytest.mark.parametrize("is_announced", [True, False])
def test_the_days_profit_on_the_day_of_a_split(valkey, bar, is_announced):
    service = Service(valkey, bars=(bar,))
    for day, price in CALM["A"][:10].items():
        service.tick(day.replace(hour=15), A=price)
    service.store.replace([Position("A", 100)])
    keeper, ts = service.keeper(), milliseconds(CALM.index[10].replace(hour=15))
    books_of(keeper)
    if is_announced:
        announce(service, split=3, ts=ts)
    service.tick(CALM.index[10].replace(hour=15), A=price * 1.001 / 3)
    for _ in range(2):  # before and after it has stored the new quantity
        [book] = books_of(keeper)
        assert (book if is_announced else book.other_reading).day_pnl == approx(0.1 * price, rel=1e-3)
        assert is_announced or book.day_pnl == approx(100 * price * (1.001 / 3 - 1), rel=1e-5)


def test_an_announced_split_adjusts_the_quantity_once_and_for_good(service, cli):
    keeper = holding(service)
    announce(service, split=3)
    service.close(FALLEN[60:61])
    for each in (keeper, keeper, service.keeper()):
        [book] = books_of(each)
        assert (book.value, book.pnl, book.day_pnl, book.unrealised_pnl) == approx(
            (
                100 * CALM["A"].iloc[60],
                *[100 * CALM["A"].diff().iloc[60]] * 2,
                100 * (CALM["A"].iloc[60] - 90),
            ),
            rel=1e-4,
        )
        assert book.notes == ("A: a 3-for-1 split on 2022-03-28 has changed its quantity, from 100 to 300.",)
    assert describe_held(keeper.held["A"]) == "long 300 in book"
    assert service.store.forecasts()["book"][0].pnl == approx(book.pnl)
    shown = cli("positions", "--redis", service.valkey.url, "--json").json
    assert (shown["positions"][0]["quantity"], shown["cautions"]) == (300, {"book": list(book.notes)})

    service.store.replace([Position("A", 300)])
    assert books_of(keeper)[0].value == approx(book.value)


@pytest.mark.parametrize(("held", "price"), [(100, None), (100, 102.0), (300, 34.0)])
def test_prices_that_come_again_divided_are_a_split(service, held, price):
    service.close(CALM[:60])
    service.store.replace([Position("A", held, file_price=price)])
    service.bench("A").feed([{"type": "forget", "symbol": "A", "keep_levels": True, "split": 3.01}]).save()
    service.close(CALM[:61] / 3)
    assert books_of(service.keeper())[0].value == approx(100 * CALM["A"].iloc[60])


def test_loading_shows_what_the_page_will_caution(service, cli, tmp_path):
    service.close(walks("ACME.L BRK-B BOLT", days=30))
    (file := tmp_path / "held.csv").write_text(
        "symbol,qty,ccy,price\nACME.L,1,GBP,1.03\nbrk.b,1,,\nBOTL,1,,\nX,2,,\n"
    )
    done = cli("positions", file, "--map", "X=BOLT", "--redis", service.valkey.url, "--json")
    [book] = books_of(service.keeper())
    assert done.json["cautions"] == {"book": list(book.notes)}
    for words in ("ACME.L in GBX", "brk.b as BRK-B", "BOTL (did you mean BOLT?)"):
        assert words in " ".join(book.notes)
