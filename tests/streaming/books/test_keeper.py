import msgspec
import numpy as np
import pandas as pd
import pytest
from prometheus_client import CollectorRegistry

from bubblewatch.batch.risk import assess_risk
from bubblewatch.engine.errors import InputError
from bubblewatch.schemas.books import Position
from bubblewatch.schemas.sections.books import BookSettings
from bubblewatch.schemas.sections.redis import RedisSettings
from bubblewatch.streaming.books.gauges import BookGauges
from bubblewatch.streaming.books.keeper import BookKeeper
from bubblewatch.streaming.books.store import BookStore, describe_held
from tests.batch.risk.markets import walks
from tests.servers import RedisCluster, wait_until
from tests.streaming.books.service import Service, books_of


def test_live_and_offline_give_the_same_figures(service):
    prices = walks("A B C DROP STALE NEW EURUSD", days=420)
    prices.iloc[-45:, 0] *= np.exp(0.03 * np.arange(45))
    prices.iloc[::17, 1] = prices.iloc[-40:, 4] = prices.iloc[:-12, 5] = np.nan
    prices.iloc[-2:, 3] /= 1.5
    held = [
        Position(name, 10 * (i - 1.5), "One")
        for i, name in enumerate(["B", "DROP", "A", "STALE", "NEW", "GONE"])
    ]
    held += [Position("C", 4, "Two", 50, "EUR", 100), Position("A", -7, "Two")]
    service.store.replace(held)
    service.close(prices[:-4])
    keeper = service.keeper()
    for end in range(len(prices) - 4, len(prices) + 1):
        offline = tuple(assess_risk(prices[:end], held, bars=["1d"]).books.values())
        assert books_of(keeper) == offline
        service.close(prices[end : end + 1])
    assert books_of(service.keeper()) == offline  # one that reads whole windows, where the first read rows
    assert offline[0].long_in_episodes > 0 and len(offline[0].unmeasured) == 3
    assert service.client.hlen(service.benches[0].registry.keys.locations) == 7


def test_positions_are_replaced_while_it_runs(service, cli, tmp_path):
    prices, keeper, file = walks(days=60), service.keeper(), tmp_path / "held.csv"
    service.close(prices)

    def load(rows, *flags):
        file.write_text(f"book,symbol,quantity\n{rows}")
        return cli("positions", file, "--redis", service.valkey.url, *flags)

    with keeper.running():
        assert "no prices yet for 'TYPO'" in load("One,A,1200\nTwo,A,-3\nTwo,TYPO,1\n").err
        wait_until(lambda: len(keeper.books) == 2, 60)
    assert describe_held(keeper.held["A"]) == "long 1,200 in One; short 3 in Two"
    load("Two,B,5\n", "--merge")
    assert [book.value for book in books_of(keeper)] == [
        1200 * prices["A"].iloc[-1],
        5 * prices["B"].iloc[-1],
    ]
    assert load("One,A,many\n").code == 2
    assert len(cli("positions", "--redis", service.valkey.url, "--json").json["positions"]) == 2
    cli("positions", "--clear", "--redis", service.valkey.url)
    assert (books_of(keeper), keeper.held) == ((), {})
    with pytest.raises(InputError):
        service.store.replace([Position("A", float("nan"))])


def test_a_limit_is_announced_once_by_any_number_of_keepers_and_clears_with_hysteresis(service):
    service.close(pd.DataFrame({"A": 100.0}, walks(days=30).index))
    keepers = [service.keeper(max_gross_exposure=1000, desk="macro") for _ in range(2)]
    breach, clearing = (("book_limit" + end, "book", "gross_exposure") for end in ("", "_cleared"))
    for quantity, expected in [
        (10, []),
        (-11, [breach]),
        (9, [breach]),
        (12, [breach]),
        (7, [breach, clearing]),
    ]:
        service.store.replace([Position("A", quantity)])
        for keeper in (*keepers, service.keeper(max_gross_exposure=1000, desk="macro")):
            assert books_of(keeper)[0].limits[0].breached == (expected == [breach])
        assert service.alerts() == expected
    first = keepers[1].alerts[-1]
    assert first.message == "Book book: gross exposure of 1,100 USD breaches its limit of 1,000 USD"
    assert (first.desk, first.severity) == ("macro", "critical")


def test_a_keeper_that_was_overtaken_publishes_nothing(service, monkeypatch):
    service.close(walks(days=30))
    service.store.replace([Position("A", 100)])
    slow, fast, commit = (
        service.keeper(max_value_at_risk=1),
        service.keeper(max_value_at_risk=1),
        BookStore.commit,
    )

    def overtaken(*arguments):
        monkeypatch.undo()
        fast.refresh()
        return commit(*arguments)

    monkeypatch.setattr(BookStore, "commit", overtaken)
    slow.refresh()
    assert books_of(slow) == fast.books and len(service.alerts()) == 1


def test_losing_a_price_does_not_clear_a_breach_but_closing_the_book_does(service):
    prices, keeper = walks("A B", days=80), service.keeper(max_value_at_risk=50)
    prices.iloc[60:, 1] = np.nan
    service.close(prices[:60])
    service.store.replace([Position("A", 1), Position("B", 100)])
    books_of(keeper)
    service.close(prices[60:])
    [book] = books_of(keeper)
    assert book.value_at_risk < 10 and book.limits[0].figure == book.value_at_risk + book.allowance

    bench = service.bench("B")
    service.client.hset(bench.store.keys.tracks, "1d:B", b"damaged")
    [book] = books_of(service.keeper(max_value_at_risk=50))
    assert (book.unmeasured[0].problem, book.limits[0].breached) == ("no_price", True)
    assert "The state of B is damaged" in book.notes[0]
    service.store.replace([])
    books_of(keeper)
    assert [kind for kind, *_ in service.alerts()] == ["book_limit", "book_limit_cleared"]


def test_a_forecast_is_kept_as_published_and_judged_on_the_positions_that_it_measured(service):
    prices = walks("A B", days=64)
    service.close(prices[:60])
    published = []
    for day, quantity in enumerate([10, 10, -30, -30], 60):
        service.store.replace([Position("A", quantity), Position("B", 5)])
        published.append(books_of(service.keeper())[0].value_at_risk)  # a restart every time
        service.store.replace([Position("B", 999)])
        books_of(service.keeper())
        service.close(prices[day : day + 1])
    books_of(service.keeper())
    forecasts, moves = service.store.forecasts()["book"], prices.diff()[60:]
    assert [it.value_at_risk for it in forecasts] == published
    assert [it.pnl for it in forecasts] == pytest.approx(
        (moves["A"] * [10, 10, -30, -30] + moves["B"] * 5).tolist()
    )
    assert [it.period for it in forecasts] == prices.index[59:63].as_unit("ms").asi8.tolist()


def test_gauges_and_an_outage(service):
    service.close(walks(days=40))
    service.store.replace([Position("A", 10, 'a "b"'), Position("GONE", 1, "empty")])
    keeper, registry = service.keeper(match="a*", max_value_at_risk=1), CollectorRegistry()
    registry.register(BookGauges(keeper))
    book, sample = books_of(keeper)[0], registry.get_sample_value
    assert sample("bubblewatch_book_value_at_risk", {"book": book.name}) == book.value_at_risk
    assert sample("bubblewatch_book_value_at_risk", {"book": "empty"}) is None
    assert sample("bubblewatch_book_unmeasured_positions", {"book": "empty"}) == 1
    assert (
        sample("bubblewatch_book_limit_breached", {"book": book.name, "limit": "value_at_risk", "desk": ""})
        == 1
    )
    assert sample("bubblewatch_books_up") == 1
    service.valkey.stop()
    keeper.refresh()
    assert (sample("bubblewatch_books_up"), keeper.books[0]) == (0, book)


def test_what_format_1_stored_opens_and_a_later_format_is_refused(service):
    stored = {"positions": [{"symbol": "A", "quantity": 2, "book": "X"}], "set_at": 0, "version": 1}
    keeper = service.keeper()
    service.client.hset(
        service.store.keys.positions, mapping={"book:X": msgspec.json.encode(stored), "revision": 1}
    )
    assert books_of(keeper)[0].unmeasured[0].quantity == 2
    later = msgspec.json.encode({"version": 3})
    service.client.hset(service.store.keys.positions, mapping={"book:X": later, "revision": 2})
    keeper.refresh()
    assert "has format 3: run a newer release" in keeper.problem


def test_a_user_who_may_not_write_still_sees_the_books(service):
    service.close(walks(days=30))
    service.store.replace([Position("A", 1)])
    service.client.execute_command("ACL SETUSER reader on >secret ~* +@all -@write")
    redis = RedisSettings(url=service.valkey.url.replace("//", "//reader:secret@"))
    quiet, refused = (BookKeeper(redis, BookSettings(), publishes=it) for it in (False, True))
    refused.refresh()
    assert books_of(quiet) == refused.books != ()
    assert "refuses to store breaches" in refused.problem and service.store.sequence() == 0


def test_a_bar_that_the_workers_do_not_make_is_a_problem(service):
    service.store.replace([Position("A", 1)])
    keeper = BookKeeper(RedisSettings(url=service.valkey.url), BookSettings(bar="60m"))
    keeper.refresh()
    assert keeper.problem == "books.bar is 1h, but the workers make bars of 1d"


def test_on_redis_cluster(tmp_path):
    with RedisCluster(tmp_path) as cluster:
        service, prices = Service(cluster), walks(days=32)
        service.store.replace([Position(name, 100) for name in prices])
        keeper = BookKeeper(
            RedisSettings(url=cluster.url, cluster=True), service.keeper(max_value_at_risk=1)._settings
        )
        for days in (prices[:31], prices[31:]):
            service.close(days)
            [book] = books_of(keeper)
        assert book.value == pytest.approx(100 * prices.iloc[-1].sum())
        assert len(service.alerts()) == len(service.store.forecasts()["book"]) == 1
