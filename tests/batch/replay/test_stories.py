"""Stories, and what followed their alerts."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from bubblewatch.batch.replay.aftermath import HORIZONS, what_followed
from bubblewatch.batch.replay.episodes import LiveEpisode
from bubblewatch.batch.replay.stories import stories_of
from bubblewatch.engine.numerics.periods import FOREVER
from tests.batch.nightly.markets import bubble, days, track, walk

AT = days(3000).tolist()


def episode(kind, opened, ended=None):
    return LiveEpisode(f"{kind} {opened}", kind, AT[opened - 20], AT[opened], AT[ended] if ended else FOREVER)


def test_episodes_open_together_are_one_story_at_any_width_and_rank_by_size():
    daily = [episode("bubble", 100, 120), episode("bubble", 280, 300), episode("selloff", 322, 340)]
    stories = stories_of(
        [
            track(bubble(), episodes=daily),
            replace(track(bubble(), episodes=[episode("runup", 295, 325)]), bar="1h"),
            track(walk(400, 1), "B", [episode("bubble", 290, 310), episode("crash", 390)]),
        ]
    )
    assert [(each.told.id, each.told.grade) for each in stories[:3]] == [
        ("crash 390", "small but steady"),
        ("bubble 280", "large and beyond chance"),
        ("selloff 322", "large"),
    ]
    assert len(stories) == 5 and stories[1].told.furthest.kind == "runup"


def test_what_followed_equals_a_plain_pandas_calculation():
    prices, alerts = walk(1000, 3), [100, 400, 700, 990]
    found = what_followed([track(prices, episodes=[episode("runup", at, at + 5) for at in alerts])])
    closes = pd.Series(prices)
    volatility = (np.log(closes).diff() ** 2).rolling(63, min_periods=1).mean() ** 0.5
    for row, horizon in zip(found, HORIZONS, strict=True):
        change = closes.shift(-horizon) / closes - 1
        fall = closes.rolling(horizon + 1).min().shift(-horizon) / closes - 1
        own = change[alerts].dropna().index
        assert (row.horizon, row.alerts) == (horizon, 4 if horizon == 5 else 3)
        assert (row.median_return, row.median_worst_fall) == pytest.approx(
            (change[own].median(), fall[own].median())
        )
        pool = volatility[change.notna()].drop(own).dropna().sort_values()
        firsts = np.clip(pool.searchsorted(volatility[own]) - 50, 0, len(pool) - 100)
        like = np.concatenate([pool.index[first : first + 100] for first in firsts])
        assert row.like_worst_tenth_fall == pytest.approx(fall[like].quantile(0.1))


def test_alerts_on_a_wild_symbol_are_not_compared_with_a_calm_one():
    wild = track(walk(3000, 1) ** 5, "wild", [episode("runup", at, at + 1) for at in range(100, 2900, 10)])
    spread = track(walk(3000, 2) - 100, "spread", [episode("crash", 100)], levels=True)
    rows = what_followed([wild, spread, *(track(walk(3000, seed), f"calm{seed}") for seed in range(2, 6))])
    assert {row.kind for row in rows} == {"runup"}
    assert rows[1].like_median_worst_fall == pytest.approx(rows[1].median_worst_fall, rel=0.25)
