"""A fund's figures and its limits, from a file."""

import msgspec
import numpy as np
import pytest
from pytest import approx
from scipy import stats

from bubblewatch.batch.risk import assess_risk
from bubblewatch.engine.risk.books.days import last_closing_day
from bubblewatch.engine.risk.books.market import History, Market
from bubblewatch.engine.risk.books.valuation import Terms, revalue
from bubblewatch.engine.settings import Settings
from bubblewatch.schemas.books import Book, Position
from bubblewatch.schemas.errors import SettingsError
from bubblewatch.schemas.loading import load_settings
from bubblewatch.schemas.sections.books import BookLimits, BookSettings
from tests.batch.risk.markets import walks

PRICES = walks("A B C ES")
PRICES /= PRICES.iloc[-1] / 100
DAY = 86_400_000


def market(prices):
    ts = prices.index.as_unit("ms").asi8
    histories = {it: History.of_bars(ts, prices[it].to_numpy(), np.ones(len(ts)), bar="1d") for it in prices}
    return Market("1d", histories, ts[-1])


def valued(held, breached=(), settings=None, **limits):
    books = BookSettings(limits=(BookLimits(**limits),), **(settings or {}))
    valuation = revalue("book", held, market(PRICES), Terms(Settings(), books, "USD", breached))
    return msgspec.convert(valuation.book, Book)


def test_a_future_counts_in_nav_by_its_profit():
    held = [Position("A", 100), Position("USD", 500), Position("ES", -2, multiplier=10, cost=103)]
    book = assess_risk(PRICES, held).books["book"]
    assert (book.value, book.nav, book.gross_exposure) == approx((8500, 10_560, 12_000))
    assert {it.symbol: it.weight * book.nav for it in book.positions} == approx(
        {"A": 10_000, "USD": 500, "ES": -2000}
    )
    assert book.shares["value_at_risk"] == approx(book.value_at_risk / 10_560)
    assert book.day_pnl == approx(book.pnl) == approx(book.shares["day_pnl"] * (10_560 - book.pnl))
    costless = valued([*held[:2], Position("ES", -2, multiplier=10)])
    assert costless.nav == approx(10_500) and "without a cost as nothing: ES" in costless.notes[0]


def test_beta_is_the_slope_on_the_benchmark():
    book = valued(
        [Position("A", 100), Position("B", -30), Position("USD", 3000)], settings={"benchmark": "es"}
    )
    returns = PRICES.pct_change().tail(250)
    assert book.beta == approx(stats.linregress(returns["ES"], returns["A"] - 0.3 * returns["B"]).slope)
    betas = {it.symbol: it.beta for it in book.positions}
    assert (betas["B"], betas["USD"]) == approx((stats.linregress(returns["ES"], returns["B"]).slope, 0))
    assert "since GONE has no prices" in valued([Position("A", 1)], settings={"benchmark": "GONE"}).notes[0]


def test_groups_sum_to_the_book():
    rows = [("A", 10, "Tech"), ("B", -4, "tech"), ("C", 5, "Energy"), ("ES", 1, "Energy"), ("GONE", 1, "")]
    held = [Position(name, size, columns=(("sector", it), ("name", name))) for name, size, it in rows]
    book = valued([*held, Position("USD", 100)])
    assert book.columns == ("sector", "name", "currency", "kind")
    [sectors] = book.breakdowns
    assert [(it.name, it.net_exposure) for it in sectors.groups[:2]] == [
        ("Tech", approx(600)),
        ("Energy", approx(600)),
    ]
    assert {it.name: it.value for it in sectors.groups[2:]} == {"cash": 100, "": None}
    for figure in ("value", "gross_exposure", "day_pnl", "value_at_risk", "expected_shortfall"):
        assert sum(getattr(it, figure) or 0 for it in sectors.groups) == approx(getattr(book, figure))
    asked = valued(held, settings={"by": ("Name", "region")})
    assert [it.column for it in asked.breakdowns] == ["name"] and "no column 'region'" in asked.notes[-1]


@pytest.mark.parametrize(
    ("given", "limit", "is_share"),
    [(0.1, 0.1, True), ("10%", 0.1, True), ("150 %", 1.5, True), (250, 250, False), ("0.5", 0.5, False)],
)
def test_a_limit_is_money_or_a_share(given, limit, is_share):
    book = valued([Position("A", 100)], max_drawdown=given)
    whole = (book.nav + book.drawdown) if is_share else 1
    assert (book.limits[0].limit, book.limits[0].figure) == approx((limit, book.drawdown / whole))
    assert any("is taken as 10%" in note for note in book.notes) == (given == 0.1)
    assert ("from the peak of today's holdings" in book.limits[0].text) == is_share


@pytest.mark.parametrize(
    "line",
    [
        "[[books.limits]]\nmax_day_loss = -5",
        '[[books.limits]]\nmax_day_loss = "lots"',
        "[[books.limits]]\nmax_day_loss = nan",
        "[[books.limits]]\nmax_position_share = 10",
        '[[books.limits]]\nmax_episode_share = "120%"',
        '[books]\nsummary_at = "7"',
        '[books]\nsummary_at = "07:00 Mars"',
    ],
)
def test_bad_settings_are_refused_by_name(tmp_path, line):
    (file := tmp_path / "settings.toml").write_text(line)
    with pytest.raises(SettingsError, match=line.split()[1]):
        load_settings(file, {})


@pytest.mark.parametrize(
    ("more", "limit", "state", "ending"),
    [
        ([], 900, "over", "of 1,100 USD breaches its limit of 900 USD"),
        ([], 1300, "held_open", "but the breach stays open until it is down to 1,040 USD"),
        ([], 2000, "within", "is within its limit of 2,000 USD"),
        ([Position("B", 1, currency="EUR")], 2000, "held_open", "stays open until it counts B again"),
        ([Position("USD", -2000)], "50%", "unknown", "is the book's cash among its positions?"),
    ],
)
def test_a_limit_says_what_holds_its_breach_open(more, limit, state, ending):
    [found] = valued([Position("A", 11), *more], ["gross_exposure"], max_gross_exposure=limit).limits
    assert (found.state, found.breached) == (state, state != "within") and found.text.endswith(ending)


def test_limits_that_apply_to_no_book_are_named():
    settings = BookSettings(limits=tuple(BookLimits(match=it) for it in ("hedge", "G*", "Growth", "zzz")))
    miscased, shadowed, stray = settings.unused_limits(["Growth", "Hedge"])
    assert (
        miscased.endswith("Did you mean 'Hedge'?") and "fits an earlier one" in shadowed and "'zzz'" in stray
    )


@pytest.mark.parametrize(
    ("symbols", "today", "expected"),
    [
        ([[3, 4, 7], [3, 4, 5, 6, 7]], 7, 4),  # a share and a coin on Monday
        ([[3, 4, 8], [3, 4, 5, 6, 7, 8]], 8, 4),  # after a Monday's holiday
        ([[3, 4, 8], [3, 4, 7, 8]], 8, 7),  # that holiday, with a share of another country
        ([[3, 4, 7], [3, 4, 6, 7]], 7, 4),  # a future that opens on Sunday evening
        ([[3, 4, 5, 6, 7], [-30]], 7, 6),  # a coin, and something that has stopped trading
        ([[7]], 7, None),
    ],
)
def test_which_day_has_closed(symbols, today, expected):
    def day(number):  # 0 is a Monday
        return None if number is None else (19_723 + number) * DAY

    assert last_closing_day([frozenset(map(day, it)) for it in symbols], day(today)) == day(expected)


def test_the_command_gives_a_funds_figures(cli, tmp_path):
    PRICES.rename_axis("date").to_csv(prices := tmp_path / "prices.csv")
    (held := tmp_path / "held.csv").write_text(
        "book,symbol,quantity,multiplier,cost,Sector\nHedge,A,100,,,Tech\nHedge,ES,-2,50,103,Index\nHedge,USD,700,,,\n"
    )
    (config := tmp_path / "c.toml").write_text(
        '[[books.limits]]\nmatch = "hedge"\nmax_day_loss = 5\n[[books.limits]]\nmax_position_share = "50%"\n'
    )
    command = "risk", prices, "--positions", held, "--config", config, "--benchmark", "ES", "--by", "sector"
    done, shown = cli(*command, "--json"), " ".join(cli(*command).out.split())
    [book] = done.json["books"]
    assert (book["nav"], book["value"], book["breakdowns"][0]["column"]) == (
        approx(11_000),
        approx(700),
        "sector",
    )
    assert "Did you mean 'Hedge'?" in done.err and done.json["warnings"][0] in shown
    assert "net asset value 11,000" in shown and f"a beta of {book['beta']:.2f}" in shown
    assert "Position share of 90.91% in " in shown
