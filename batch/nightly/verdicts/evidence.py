"""How an episode compares with those that chance gives, chosen and cut at their peaks as it was.

The monitor picks an episode because it looks unusual, so against plain random walks most look significant.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bubblewatch.batch.bubbles.kernels import plain_windows
from bubblewatch.batch.bubbles.sample import standardise
from bubblewatch.batch.bubbles.statistics import SingleBreak, suprema
from bubblewatch.batch.nightly.verdicts import chance_episodes as chance
from bubblewatch.batch.nightly.verdicts.significance import LEVEL
from bubblewatch.batch.replay.episodes import LiveEpisode
from bubblewatch.batch.replay.series import ReviewedSeries
from bubblewatch.engine.detectors import backward_cusum, large_moves
from bubblewatch.engine.episodes.large_moves import FADE_BARS, FADE_YEARS, REVERSAL, REVERSAL_SHARE
from bubblewatch.engine.numerics.periods import YEAR
from bubblewatch.engine.numerics.rows import DOWN, UP, Floats
from bubblewatch.schemas.nightly import Evidence

GRADES: dict[Evidence, float] = {"strong": 0.01, "moderate": LEVEL, "weak": 0.2, "none": 1.0}
SHORTEST_WINDOW = 20
SIZE_BARS = 252
_LARGE_WINDOWS = (1, 3, 5, 10, 21, 42, 63, 126, 189, 252)
# An alert that chance hardly ever raises is compared with the best runs of this share of the passes.
_RAREST = 0.025
_PASSES_A_BLOCK = 200
_MOST_PASSES_A_DRAW = 10 / _RAREST
# Most episodes show in the first draws that they are nothing special.
_FIRST_DRAWS, _HOPELESS = 49, 0.4


def grade(pvalue: float) -> Evidence:
    return next(name for name, most in GRADES.items() if pvalue <= most)


@dataclass(frozen=True)
class Comparison:
    """With `draws` chance episodes: the shares that are at least as large, as explosive, and both together."""

    statistic: float | None
    larger: float
    more_explosive: float
    pvalue: float
    draws: int


@dataclass(frozen=True)
class EpisodeTrial:
    """`changes` lead up to the peak, and are mirrored for a fall. It holds all it needs, and can run anywhere."""

    changes: Floats = field(repr=False)
    steady: bool
    rule: chance.Rule
    test: str
    seed: int
    draws: int

    @classmethod
    def of(
        cls, track: ReviewedSeries, episode: LiveEpisode, sample: slice, test: str, seed: int, draws: int
    ) -> Self:
        """The rule's threshold is what the episode had reached at its alert, less the alert's own overshoot."""
        profile, sign = track.profile, 1 if episode.direction == "up" else -1
        alert = min(track.position(episode.opened_at), sample.stop - 1)
        first = min(max(alert - SIZE_BARS, 0), sample.start)
        changes = sign * np.diff(track.values(slice(first, sample.stop)))
        if profile.detrend:
            changes -= changes[sample.start - first :].mean()
        steps = chance.standardised(changes) if episode.steady else changes
        since = 0 if episode.steady else max(track.position(episode.started_at) - first, 0)
        rule = _stand_in(track, episode)
        reached = chance.scores(np.cumsum([0.0, *steps[since : alert - first]]), rule)[-1]
        rule = rule._replace(threshold=float(reached) / _overshoot(episode, profile.levels))
        return cls(changes[sample.start - first :], episode.steady, rule, test, seed, draws)

    def compare(self) -> Comparison:
        figures = self._figures(np.cumsum([0.0, *self.changes])[np.newaxis])
        for runs in self._chance_runs():
            figures = np.concatenate([figures, self._figures(runs[: self.draws + 1 - len(figures)])])
            if len(figures) > self.draws or (
                len(figures) > _FIRST_DRAWS and _rank(figures).pvalue > _HOPELESS
            ):
                break
        return _rank(figures)

    def _chance_runs(self) -> Iterator[Floats]:
        """Blocks of samples that end at a peak. The changes repeat, so that no sample or run is cut short."""
        rng, rule, count = np.random.default_rng(self.seed), self.rule, len(self.changes)
        steps = chance.standardised(self.changes)
        for block in range(int(self.draws * _MOST_PASSES_A_DRAW / _PASSES_A_BLOCK)):
            bits = np.unpackbits(
                rng.integers(256, size=(_PASSES_A_BLOCK, -(-count // 8)), dtype=np.uint8), 1, count
            )
            signs = 2 * bits.view(np.int8) - 1
            walk = chance.cumulate(self.changes, signs)
            summed = chance.cumulate(steps, signs) if self.steady else walk
            if not block:
                best = chance.scores(summed, rule)[1:].reshape(signs.shape).max(axis=1)
                rule = rule._replace(threshold=min(rule.threshold, float(np.quantile(best, 1 - _RAREST))))
            ends = chance.peaks(walk, summed, rule)
            starts = ends[ends >= count] - count
            for first in range(0, len(starts), _FIRST_DRAWS):
                yield sliding_window_view(walk, count + 1)[starts[first : first + _FIRST_DRAWS]]

    def _figures(self, samples: Floats) -> Floats:
        """A row for each sample: its rise from the lowest of the last bars, and the test's statistic."""
        size = samples[:, -1] - samples[:, -SIZE_BARS - 1 :].min(axis=1)
        z = standardise(samples, detrend=False)
        if self.test == "sup_dfc":
            paths = SingleBreak("sup_dfc").paths(z)
        else:  # BSADF at the peak
            paths = np.empty((len(z), z.shape[1] - 1))
            plain_windows.expanding(z[:, -2::-1].copy(), np.diff(z)[:, ::-1].copy(), paths)
            paths = paths[:, SHORTEST_WINDOW - 1 :]
        return np.column_stack([size, suprema(paths)])


def _stand_in(track: ReviewedSeries, episode: LiveEpisode) -> chance.Rule:
    """The monitor's rule for this kind of episode in a much cheaper form, without a threshold."""
    profile, direction = track.profile, UP if episode.direction == "up" else DOWN
    if episode.steady:
        windows, curvature = np.array(backward_cusum.WINDOWS), 0.0 if profile.levels else float(direction)
        return chance.Rule(
            windows, 0.5, 0.0, float(profile.burst_share), math.inf, profile.fade_bars, curvature
        )
    times = track.times[: track.position(episode.opened_at) + 1][-SIZE_BARS:]
    bars_a_year = len(times) * YEAR / max(int(times[-1] - times[0]), 1)
    size = large_moves.SIZE[direction == DOWN and not profile.levels]
    span = min(large_moves.SPAN * bars_a_year, SIZE_BARS)
    return chance.Rule(
        windows=np.array(_LARGE_WINDOWS),
        exponent=large_moves.EXPONENT,
        threshold=0.0,
        burst_share=REVERSAL_SHARE,
        reversal=REVERSAL / size * span**large_moves.EXPONENT,
        fade_bars=min(math.ceil(FADE_YEARS * bars_a_year), FADE_BARS),
        curvature=0.0,
        tightens=True,
    )


def _overshoot(episode: LiveEpisode, levels: bool) -> float:
    """The factor by which the alert was beyond its boundary. A large move's is told as a share of the price."""
    if episode.trigger is None or not episode.trigger.statistic or not episode.trigger.boundary:
        return 1.0
    both = np.array([episode.trigger.statistic, episode.trigger.boundary])
    if not (episode.steady or levels):
        both = np.log1p(both if episode.direction == "up" else -np.minimum(both, 0.999))
    return max(float(both[0] / both[1]), 1.0)


def _rank(figures: Floats) -> Comparison:
    """Fisher's combination of two ranks, itself ranked. The first row is the episode's; ties count against it."""
    rounded = -figures.astype(np.float32).T
    ranks = np.column_stack([np.searchsorted(np.sort(each), each, side="right") for each in rounded])
    combined, count = ranks.prod(axis=1), len(figures)
    (larger, more_explosive), statistic = (ranks[0] / count).tolist(), float(figures[0, 1])
    pvalue = float(np.mean(combined <= combined[0]))
    return Comparison(
        statistic if np.isfinite(statistic) else None, larger, more_explosive, pvalue, count - 1
    )
