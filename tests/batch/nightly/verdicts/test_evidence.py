import math

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom, linregress

from bubblewatch.batch.bubbles import bubble_dates, explosive_root, sign_gsadf
from bubblewatch.batch.nightly.verdicts import chance_episodes as chance
from bubblewatch.batch.nightly.verdicts.episodes import judge_episodes
from bubblewatch.batch.nightly.verdicts.judging import judge_symbols
from bubblewatch.batch.replay.episodes import LiveEpisode
from bubblewatch.batch.replay.running import replay_ticks, series_of
from bubblewatch.engine.numerics.periods import FOREVER
from tests.batch.nightly.markets import bench, bubble, day_of, days, track, walk


def slow_peaks(y, summed, rule):
    def price(gain):
        return {1: math.exp(gain) - 1, -1: 1 - math.exp(-gain), 0: gain}[rule.curvature]

    found, start, peak = [], None, None
    for t in range(1, len(y)):
        left = 1 - (t - peak) / rule.fade_bars if rule.tightens and start is not None else 1
        if start is None:
            for w in rule.windows:
                first = max(t - w, found[-1] if found else 0)
                new = summed[t] - summed[first]
                if new >= rule.threshold * w**rule.exponent:
                    start, peak = first + int(np.argmin(y[first : t + 1])), t
                    break
            best = max((summed[t] - summed[max(t - w, 0)]) / w**rule.exponent for w in rule.windows)
            start = start if best >= rule.threshold else None
        elif y[t] > y[peak]:
            peak = t
        elif (
            t - peak >= rule.fade_bars
            or y[peak] - y[t] > left * rule.reversal * rule.threshold
            or price(y[t] - y[start]) < (1 - left * rule.burst_share) * price(y[peak] - y[start])
        ):
            found.append(peak)
            start = None
    return found


@pytest.mark.parametrize(("curvature", "reversal"), [(1.0, math.inf), (-1.0, math.inf), (0.0, 1.0)])
def test_the_kernels_find_the_peaks_of_their_slow_twin(curvature, reversal):
    rng = np.random.default_rng(3)
    changes, signs = rng.standard_t(4, 300) / 50, rng.choice([-1, 1], (10, 300)).astype(np.int8)
    y = chance.cumulate(changes, signs)
    assert y[1:] == pytest.approx(np.cumsum(signs * changes))
    variance = pd.Series(changes**2).ewm(halflife=15, adjust=False).mean()
    assert chance.standardised(changes)[200:] == pytest.approx((changes / variance**0.5)[200:], rel=1e-3)
    rule = chance.Rule(np.array([1, 5, 40]), 0.25, 0.1, 0.4, reversal, 15, curvature, not curvature)
    expected = slow_peaks(y, y, rule)
    assert chance.peaks(y, y, rule).tolist() == expected and len(expected) > 10


def test_the_monitor_s_chance_episodes_of_every_kind_are_seldom_confirmed():
    rng, bars = np.random.default_rng(0), 3000
    volatility = 0.025 * np.exp(0.4 * np.sin(np.arange(bars) / 90))
    walks = [np.exp(np.cumsum(rng.normal(0, volatility))) for _ in range(50)]
    ticks = pd.concat(
        pd.DataFrame({"symbol": f"S{n}", "ts": days(bars), "price": p}) for n, p in enumerate(walks)
    )
    series = series_of(replay_ticks(ticks, rows_as_bars=True))
    fewer = [
        track(each.prices, each.symbol, [e for e in each.episodes if e.steady or number < 7])
        for number, each in enumerate(series)
    ]
    verdicts = judge_episodes(fewer, bench(draws=99)).verdicts
    for kinds in (("bubble", "crash"), ("runup", "selloff")):
        pvalues = np.array([each.pvalue for each in verdicts if each.kind in kinds and each.pvalue])
        assert len(pvalues) > 25 and np.sum(pvalues <= 0.05) <= binom.ppf(0.999, len(pvalues), 0.05)
        assert 0.3 < np.median(pvalues) < 0.7
    assert all(each.refined_start <= each.opened_at for each in verdicts if each.refined_start)


def test_the_figures_beside_a_verdict_are_the_library_s():
    prices, at = bubble(), days(400).tolist()
    series = track(prices, episodes=[LiveEpisode("a", "runup", at[270], at[305], at[325])])
    (verdict,) = judge_episodes([series], bench()).verdicts
    assert (verdict.verdict, verdict.evidence, verdict.kind, verdict.story) == (
        "confirmed",
        "strong",
        "runup",
        "a",
    )
    start, peak = day_of(verdict.refined_start), day_of(verdict.last)
    y = np.log(prices[: peak + 1])
    fits = (linregress(y[first:-1], np.diff(y[first:])) for first in range(peak - 19))
    assert verdict.statistic == pytest.approx(max(fit.slope / fit.stderr for fit in fits))
    assert verdict.change == pytest.approx(prices[peak] / prices[270] - 1)
    assert verdict.sign_statistic == pytest.approx(sign_gsadf(y).statistic)
    assert verdict.sign_pvalue == sign_gsadf(y).infer("monte-carlo", draws=499, cache=False).pvalue
    assert verdict.root.doubling_bars == pytest.approx(explosive_root(prices[start : peak + 1]).doubling_time)
    assert abs(day_of(verdict.dates.collapse) - 320) <= 1 and abs(day_of(verdict.dates.recovery) - 330) <= 3

    explosive, quiet = judge_symbols([series, track(walk(400, 1), "B")], bench(draws=199)).verdicts
    assert day_of(explosive.dates.collapse) == bubble_dates(prices).collapse and explosive.root.root > 1
    assert (quiet.dates, quiet.root) == (None, None) and quiet.demeaned_sign_pvalue > 0.05


def test_the_refined_start_precedes_an_alert_that_lies_before_the_sample():
    prices, at = walk(900, 2) * np.exp(0.004 * np.maximum(np.arange(900) - 200, 0)), days(900).tolist()
    series = track(prices, episodes=[LiveEpisode("a", "bubble", at[200], at[260], FOREVER)])
    (verdict,) = judge_episodes([series], bench(draws=99)).verdicts
    assert verdict.refined_start <= verdict.opened_at < verdict.first


@pytest.mark.parametrize("profile", [{}, {"levels": True}, {"detrend": True}])
@pytest.mark.parametrize("kind", ["runup", "bubble"])
def test_a_jump_in_a_price_that_hardly_trades_is_no_evidence(profile, kind):
    prices, at = np.repeat([10.0, 10.1, 10.0, 30.0], [40, 1, 58, 1]), days(100).tolist()
    series = track(prices, episodes=[LiveEpisode("a", kind, at[98], at[99], FOREVER)], **profile)
    (verdict,) = judge_episodes([series], bench(draws=99)).verdicts
    assert verdict.verdict == "too_short" and verdict.pvalue > 0.05
