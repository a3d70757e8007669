import math
from dataclasses import dataclass

import numpy as np
import pytest
from statsmodels.stats.multitest import multipletests

from bubblewatch.batch.bubbles import wild_bootstrap_tests
from bubblewatch.batch.nightly.verdicts.significance import (
    ENOUGH_HITS,
    Tally,
    control_discoveries,
    draw_on,
)
from bubblewatch.batch.nightly.verdicts.trials import Trial
from tests.batch.nightly.markets import walk


@dataclass
class Coin:
    """A test whose exact p-value is `chance`."""

    chance: float
    seed: int

    def hits(self, done, count):
        rng = np.random.default_rng(self.seed)
        rng.bit_generator.advance(done)
        yield from np.array_split(rng.random(count) < self.chance, 3)


def first_tally(coin, draws):
    return Tally(draws, sum(int(block.sum()) for block in coin.hits(0, draws)))


def controlled(chances, draws=499, rate=0.1):
    coins = [Coin(chance, seed) for seed, chance in enumerate(chances)]
    return coins, control_discoveries(coins, [first_tally(coin, draws) for coin in coins], rate, draws, map)


def drawn_to_the_end(coin, first, most):
    """Besag and Clifford's p-value, from all the draws at once."""
    hits = np.flatnonzero(np.concatenate(list(coin.hits(0, most))))
    if (early := np.sum(hits < first)) >= ENOUGH_HITS:
        return (early + 1) / (first + 1)
    return (
        ENOUGH_HITS / (hits[ENOUGH_HITS - 1] + 1)
        if len(hits) >= ENOUGH_HITS
        else (len(hits) + 1) / (most + 1)
    )


def test_a_lone_bubble_among_5000_is_found_at_little_extra_cost():
    _, found = controlled([1e-7, *np.linspace(0.002, 1, 4999)])
    assert [place for place, each in enumerate(found) if each.discovery] == [0]
    assert found[0].pvalue <= 0.1 / 5000
    assert sum(each.draws for each in found) < 1.3 * 499 * 5000


def test_the_discoveries_are_those_of_drawing_every_test_to_the_end():
    rng = np.random.default_rng(1)
    coins, found = controlled([*10 ** rng.uniform(-6, -1.5, 60), *rng.random(440)], draws=99)
    final = [drawn_to_the_end(coin, 99, 9999) for coin in coins]
    assert [each.discovery for each in found] == multipletests(final, 0.1, "fdr_bh")[0].tolist()
    assert all(each.pvalue >= pvalue for each, pvalue in zip(found, final, strict=True))
    assert sum(each.draws for each in found if each.discovery) < 0.3 * 9999 * sum(
        each.discovery for each in found
    )
    qvalues = multipletests([each.pvalue for each in found], method="fdr_bh")[1]
    assert [each.qvalue for each in found] == pytest.approx(qvalues)


def test_sequential_pvalues_are_uniform_under_the_null():
    count, most, pvalues = 6000, 1999, []
    for seed, chance in enumerate(np.random.default_rng(2).random(count)):
        tally = first_tally(coin := Coin(chance, seed), 49)
        while not tally.is_final(most):
            tally = draw_on((coin, tally, most))
        pvalues.append(tally.pvalue(most))
    for level in (0.002, 0.01, 0.05, 0.2, 0.5):
        error = math.sqrt(level * (1 - level) / count)
        assert np.mean(np.array(pvalues) <= level) == pytest.approx(level, abs=3.5 * error)


def test_a_small_family_gets_the_plain_pvalue():
    (found,) = control_discoveries([Coin(0, 0)], [Tally(499, 0)], 0.1, 499, map)
    assert (found.pvalue, found.draws, found.discovery) == (1 / 500, 499, True)
    assert not control_discoveries([Coin(0, 0)], [Tally(499, 40)], 0.1, 499, map)[0].discovery
    assert control_discoveries([], [], 0.1, 499, map) == []


def test_a_trial_agrees_with_the_library_s_wild_bootstrap():
    prices, draws = walk(120, 5), 3999
    trial = Trial(prices, levels=False, detrend=False, seed=1, draws=draws)
    opening = trial.open()
    assert opening.tally == first_tally(trial, draws)
    for name, reference in wild_bootstrap_tests(np.log(prices), draws=draws).items():
        error = math.sqrt(2 * reference.pvalue * (1 - reference.pvalue) / draws)
        assert opening.figures[name].statistic == reference.statistic
        assert opening.figures[name].pvalue == pytest.approx(reference.pvalue, abs=3.5 * error)
