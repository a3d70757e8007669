import numpy as np
import pandas as pd
import pytest
from linearmodels import PooledOLS

from bubblewatch.batch.herding import simulate_trade_counts
from bubblewatch.batch.nightly.cross_section.flagged_herding import compare_herding
from bubblewatch.batch.nightly.cross_section.market import cross_section
from bubblewatch.batch.nightly.cross_section.ranking import rank_universe
from bubblewatch.batch.nightly.cross_section.regressions import foresight, residual_dependence
from bubblewatch.batch.nightly.parts import NoInputError
from bubblewatch.batch.performance import rank
from bubblewatch.batch.replay.series import LiveEpisode
from bubblewatch.engine.numerics.periods import DAY, FOREVER
from bubblewatch.schemas.sections.nightly import NightlySettings
from tests.batch.nightly.markets import FIRST_DAY, days, price_file, track, walk

BARS, SYMBOLS = 400, 12


def universe(after_a_flag=0.0, with_a_flag=0.0, sector=0.0):
    """Tracks that are flagged every third bar, the market's among them, and the returns and flags."""
    rng, times = np.random.default_rng(0), days(BARS).tolist()
    flags = (np.arange(BARS)[:, None] + np.arange(SYMBOLS)) % 3 == 0
    market, shared = rng.normal(0, 0.01, (2, BARS, 1))
    returns = market + sector * shared + rng.normal(0, 0.01, flags.shape)
    returns += with_a_flag * flags + after_a_flag * np.roll(flags, 1, axis=0)
    tracks = [track(np.cumprod(1 + market), "M")]
    for i in range(SYMBOLS):
        episodes = [
            LiveEpisode("", "bubble", 0, times[t], times[t] + DAY) for t in np.flatnonzero(flags[:, i])
        ]
        tracks.append(track(np.cumprod(1 + returns[:, i]), f"S{i}", episodes))
    return tracks, returns, market, flags


def test_the_gct_regression_is_the_pooled_one_on_the_previous_state():
    tracks, returns, market, flags = universe(after_a_flag=0.003)
    found = foresight(cross_section(tracks, NightlySettings(market="M")))
    index = pd.MultiIndex.from_product([range(SYMBOLS), range(1, BARS)])
    z, x = flags[:-1].T.ravel().astype(float), np.tile(market[1:, 0], SYMBOLS)
    design = pd.DataFrame({"one": 1.0, "z": z, "x": x, "zx": z * x}, index)
    peer = PooledOLS(pd.Series(returns[1:].T.ravel(), index), design).fit(
        cov_type="kernel", bandwidth=found.regression.lags, debiased=False
    )
    effect = found.effects["bubble"]
    assert (effect.estimate, effect.std_error) == pytest.approx((peer.params["z"], peer.std_errors["z"]))
    assert "basis points more" in found.answer


def test_the_return_that_raised_the_alert_is_not_counted_as_foretold():
    found = foresight(cross_section(universe(with_a_flag=0.003)[0], NightlySettings(market="M")))
    assert found.effects["bubble"].estimate < 0


def test_a_few_symbols_without_a_market_get_a_regression_but_no_market_model():
    section = cross_section(universe()[0][1:4], NightlySettings())
    assert "No evidence" in foresight(section).answer
    with pytest.raises(NoInputError, match="--market"):
        residual_dependence(section, 250)


@pytest.mark.parametrize("sector", [0.0, 0.5])
def test_the_panel_tests_see_what_the_market_leaves(sector, tmp_path):
    tracks = universe(sector=sector)[0]
    file = price_file(tmp_path / "index.csv", index=tracks[0].prices)
    for settings, members in (
        (NightlySettings(market="M"), tracks),
        (NightlySettings(market_file=str(file)), tracks[1:]),
    ):
        found = residual_dependence(cross_section(members, settings), 250).diagnostics.dependence
        assert (found.units, found.periods) == (SYMBOLS, 250)
        assert (found.tests["cd"].pvalue < 0.01) == bool(sector)


def test_a_symbol_that_trades_at_weekends_has_returns_over_the_others_periods():
    tracks = [track(walk(70, seed), str(seed)) for seed in range(4)]
    weekdays = np.is_busday(days(70).astype("M8[ms]").astype("M8[D]"))
    stocks = [type(each)(**vars(each) | {"bars": each.bars[weekdays]}) for each in tracks[1:]]
    section = cross_section([tracks[0], *stocks], NightlySettings())
    assert section.returns[:, 0] == pytest.approx(pd.Series(tracks[0].prices[weekdays]).pct_change()[1:])


def test_the_ranking_is_that_of_rank_and_explains_what_it_lacks():
    prices = {f"S{seed}": walk(300, seed) for seed in range(6)}
    tracks = [track(values, name) for name, values in prices.items()]
    found = rank_universe([*tracks, track(walk(300, 0), "L", levels=True), track(walk(9, 0), "Y")], 200)
    expected = rank(pd.DataFrame(prices)[-200:]).series
    assert [(each.symbol, each.rank) for each in found[:6]] == [
        (each.symbol, each.ranks["epm"]) for each in expected
    ]
    assert [each.epm for each in found[:6]] == pytest.approx([each.measures.epm for each in expected])
    assert all(each.rank is None and each.reason for each in found[6:])


def test_herding_is_compared_between_flagged_and_other_stocks(tmp_path):
    herded = simulate_trade_counts(periods=4, stocks=30, trades=20, delta=0.3, rng=1)
    calm = simulate_trade_counts(periods=4, stocks=30, trades=20, delta=0.0, rng=2)
    counts = pd.concat([herded.assign(stock="H" + herded["stock"]), calm])
    counts.to_csv(tmp_path / "counts.csv", index=False)
    first = pd.Period(counts["period"].iloc[0]).start_time.value // 10**6 // DAY - FIRST_DAY
    second_quarter = int(days(1, first + 95)[0])
    flag = LiveEpisode("", "bubble", 0, second_quarter, FOREVER)
    tracks = [
        track(walk(370, 0), stock.lower(), [flag] * stock.startswith("H"), first=first)
        for stock in counts["stock"].unique()[:-1]
    ]
    settings = {"holdings": str(tmp_path / "counts.csv")}
    with pytest.raises(NoInputError, match="holdings_symbols"):
        compare_herding(tracks, NightlySettings(**settings))
    mapping = {stock: stock.lower() for stock in counts["stock"]}
    found = compare_herding(tracks, NightlySettings(**settings, holdings_symbols=mapping))
    assert (found.groups["flagged"].stock_periods, found.groups["other"].stock_periods, found.unmatched) == (
        90,
        146,
        4,
    )
    assert found.difference.difference > 0 and found.difference.pvalue < 0.001
