"""Cross-section dependence in fixed-effects panels (Homm 2012, chapter 4).

The calendar, the panel layout, the covariance estimates and `Coefficients` serve the GCT regression too.
"""

from bubblewatch.batch.panel import (
    error_views,  # noqa: F401 (gives the results their summaries)
    report,  # noqa: F401 (gives the results their summaries)
)
from bubblewatch.batch.panel.coefficients import Coefficient, Coefficients, WaldTest
from bubblewatch.batch.panel.dependence import DependenceTest, DependenceTests
from bubblewatch.batch.panel.diagnostics import (
    ErrorVerdict,
    PanelDiagnostics,
    dependence_tests,
    fixed_effects,
    panel_diagnostics,
)
from bubblewatch.batch.panel.scenarios import simulate_dependent_panel
from bubblewatch.batch.panel.within import FixedEffects

__all__ = [
    "Coefficient",
    "Coefficients",
    "DependenceTest",
    "DependenceTests",
    "ErrorVerdict",
    "FixedEffects",
    "PanelDiagnostics",
    "WaldTest",
    "dependence_tests",
    "fixed_effects",
    "panel_diagnostics",
    "simulate_dependent_panel",
]
