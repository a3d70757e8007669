"""Ex-post tests for explosive prices (Homm 2012, chapter 1; Phillips, Shi and Yu 2015).

A test's function returns a `BubbleTest`, whose statistic and path cost no simulation. Its `infer()` gives
an `Inference`: p-value, critical values, verdict and dated episodes. `bubble_tests` does both for several
tests at once, and `wild_bootstrap_tests` does so on one thread and without the cache.
`bubble_dates` and `explosive_root` describe a bubble that a test has found.
"""

from bubblewatch.batch.bubbles import simulators
from bubblewatch.batch.bubbles.dating.explosive_root import ExplosiveRoot, explosive_root
from bubblewatch.batch.bubbles.dating.life_cycle import BubbleDates, bubble_dates
from bubblewatch.batch.bubbles.dating.single_break import BreakDate, BreakDates, break_dates
from bubblewatch.batch.bubbles.distribution import NullDistribution
from bubblewatch.batch.bubbles.envelope import PointOptimalTest, point_optimal, power_envelope
from bubblewatch.batch.bubbles.episodes import Episode
from bubblewatch.batch.bubbles.procedures import (
    bubble_tests,
    critical_values,
    gsadf,
    panel_gsadf,
    sign_gsadf,
    sup_adf,
    sup_b,
    sup_bt,
    sup_df,
    sup_dfc,
    sup_k,
    wild_bootstrap_tests,
)
from bubblewatch.batch.bubbles.results import BubbleTest, Inference
from bubblewatch.batch.bubbles.simulation import Simulation
from bubblewatch.batch.bubbles.views import (
    dating,  # noqa: F401 (gives the results their summaries)
    inferences,  # noqa: F401 (gives the results their summaries)
)

__all__ = [
    "BreakDate",
    "BreakDates",
    "BubbleDates",
    "BubbleTest",
    "Episode",
    "ExplosiveRoot",
    "Inference",
    "NullDistribution",
    "PointOptimalTest",
    "Simulation",
    "break_dates",
    "bubble_dates",
    "bubble_tests",
    "critical_values",
    "explosive_root",
    "gsadf",
    "panel_gsadf",
    "point_optimal",
    "power_envelope",
    "sign_gsadf",
    "simulators",
    "sup_adf",
    "sup_b",
    "sup_bt",
    "sup_df",
    "sup_dfc",
    "sup_k",
    "wild_bootstrap_tests",
]
