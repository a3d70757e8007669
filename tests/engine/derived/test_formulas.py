"""Formulas, and their closes against pandas."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bubblewatch.engine import InputError
from bubblewatch.engine.derived.closes import assumed_lags, derive, stale_legs
from bubblewatch.engine.derived.formulas import parse_formulas, with_spreads
from bubblewatch.engine.derived.legs import leg_closes
from bubblewatch.engine.settings import Profile, Settings

DAYS = pd.bdate_range("2020-01-01", periods=400)
TABLE = pd.DataFrame(
    100 * np.exp(np.random.default_rng(1).normal(0, 0.01, (400, 3)).cumsum(0)), DAYS, ["A", "B", "C-D"]
)
A, B, C = (TABLE[name] for name in TABLE)


def formula(text):
    return parse_formulas({"X": text})[0]


def leg(series, adjustments=None, **profile):
    ts = series.index.as_unit("ms").asi8
    factors = np.ones(len(ts)) if adjustments is None else adjustments[: len(ts)]
    return leg_closes(ts, series.to_numpy(), factors, "1d", Profile(**profile))


def series_of(found):
    return pd.Series(found.closes, pd.to_datetime(found.ts, unit="ms"))


def basket(*weights):
    return 100 * (1 + TABLE.iloc[:, : len(weights)].pct_change().fillna(0) @ np.array(weights)).cumprod()


EXPECTED = {
    "A / B": A / B,
    "A - 2 * B + 1.5e1": A - 2 * B + 15,
    "-A / (B + 'C-D') / 2": -A / (B + C) / 2,
    "basket(60% A, 40% B)": basket(0.6, 0.4),
    "basket(33% A, 33% B, 33% 'C-D')": basket(1 / 3, 1 / 3, 1 / 3),
    "A / basket(A, B, 'C-D')": A / basket(1 / 3, 1 / 3, 1 / 3),
}


@pytest.mark.parametrize("text", EXPECTED)
@given(cuts=st.lists(st.integers(2, 399), max_size=4))
def test_closes_are_those_of_pandas_however_the_bars_arrive(text, cuts):
    mark, closes = None, []
    for stop in [*sorted(cuts), 400]:
        found = derive(formula(text), {name: leg(TABLE[name][:stop]) for name in TABLE}, mark, levels=True)
        mark, closes = found.mark, [*closes, *found.closes]
        assert found.adjustment == 1
    assert closes == pytest.approx(EXPECTED[text].tolist(), rel=1e-12)


@pytest.mark.parametrize("text", EXPECTED)
def test_a_legs_split_changes_no_return(text):
    quoted, factors = A * np.where(np.arange(400) < 300, 1, 0.25), np.where(np.arange(400) == 300, 0.25, 1)
    before = derive(formula(text), {name: leg(TABLE[name][:300]) for name in TABLE}, levels=True)
    legs = {name: leg(TABLE[name]) for name in TABLE} | {"A": leg(quoted, factors)}
    after = derive(formula(text), legs, before.mark, levels=True)
    whole = np.append(before.closes, after.closes / after.adjustment)
    assert whole == pytest.approx(EXPECTED[text].to_numpy(), rel=1e-12)
    assert after.adjustment == pytest.approx(0.25 if text.startswith("A /") else 1)


def test_days_go_by_local_dates_and_a_holiday_of_one_leg_has_no_close():
    tokyo = B.drop(DAYS[5])
    tokyo.index -= pd.Timedelta(hours=9)
    found = derive(formula("A / B"), {"A": leg(A), "B": leg(tokyo, timezone="Asia/Tokyo")})
    assert series_of(found).to_dict() == (A / B).drop(DAYS[5]).to_dict()


@pytest.mark.parametrize(("text", "days"), [("A / CPI", 46), ("A / lag(CPI, 60d)", 60)])
def test_a_monthly_index_counts_from_when_it_was_known_until_it_is_overdue(text, days):
    index = pd.Series(200.0 + np.arange(12), pd.date_range("2020-01-01", periods=12, freq="MS"))
    legs = {"A": leg(A), "CPI": leg(index)}
    known = index.shift(days, "D").reindex(DAYS, method="ffill", tolerance=pd.Timedelta(days=77.5))
    assert series_of(derive(formula(text), legs)).to_dict() == (A / known).dropna().to_dict()
    assert [name for name, _ in stale_legs(formula(text), legs)] == ["CPI"]
    assert ["46 days" in it for it in assumed_lags(formula(text), legs)] == [True] * (days == 46)


def test_a_lag_in_minutes_on_a_monthly_index_is_pointed_out():
    legs = {"A": leg(A), "CPI": leg(A.resample("MS").first())}
    (note,) = assumed_lags(formula("A / lag(CPI, 2m)"), legs)
    assert "minutes" in note and "lag('CPI', 60d)" in note
    assert not list(assumed_lags(formula("CPI / lag(A, 2m)"), legs | {"CPI": leg(B)}))


def test_a_leg_is_stale_after_five_bars_and_values_that_are_no_price_are_counted():
    assert not list(stale_legs(formula("A / B"), {"A": leg(A), "B": leg(B[:-4])}))
    assert [it for it, _ in stale_legs(formula("A / B"), {"A": leg(A), "B": leg(B[:-5])})] == ["B"]
    found = derive(formula("A / B"), {"A": leg(A), "B": leg(B * np.r_[1, 0, -1, np.ones(397)])})
    assert (found.refused, len(found.closes)) == (2, 398)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("A /", "at its end: a symbol should come"),
        ("(A / B", "')' should come"),
        ("BTC-USD / A", "write 'BTC-USD' in quotes"),
        ("A B", "at 'B'"),
        ("A ** 2", "a symbol should come"),
        ("A / 0", "divided by zero"),
        ("1 + 2", "names no symbol"),
        ("print('A')", "the only functions"),
        ("basket(60% A, B)", "each symbol of a basket a weight"),
        ("basket(60% A, 60% B)", "add up to 120%"),
        ("basket(0.6% A, 0.4% B)", "add up to 1%"),
        ("basket(150% A, -50% B)", "no short side"),
        ("0.6 A + 0.4 B", "as 0.6 * A"),
        ("60% A + 40% B", "basket(60% A, 40% B)"),
        ("lag(A, soon)", "such as 45d"),
        ("X / A", "'X' needs 'X'"),
        ("1e999 * A", "too large"),
        ("(" * 500 + "A" + ")" * 500, "20 deep"),
    ],
)
def test_a_wrong_formula_is_refused_with_its_cause(text, cause):
    with pytest.raises(InputError) as refusal:
        formula(text)
    assert cause in str(refusal.value)


@given(st.text("AB1.()+-*/', %lagbsket", max_size=30))
def test_any_text_is_a_formula_or_is_refused(text):
    try:
        assert formula(text).legs
    except InputError as error:
        assert "'X'" in str(error)


def test_a_spread_and_what_is_made_of_it_are_watched_in_levels_and_keep_their_other_settings():
    formulas = parse_formulas({"twice": "2 * 'A[*]'", "A[*]": "A - B", "ratio": "A / B"})
    assert [it.symbol for it in formulas].index("A[*]") < [it.symbol for it in formulas].index("twice")
    rules = with_spreads([{"match": "*", "desk": "macro"}], formulas)
    assert with_spreads(rules, formulas) == rules
    profiles = {name: Settings(symbols=rules).profile(name) for name in ("twice", "A[*]", "ratio", "A*")}
    assert [it.levels for it in profiles.values()] == [True, True, False, False]
    assert {it.desk for it in profiles.values()} == {"macro"}
