"""Settings in the form that kernels read: one row a profile."""

import math
from collections.abc import Mapping

import numpy as np

from bubblewatch.engine.detectors.calibration import Boundaries
from bubblewatch.engine.detectors.ensemble import NAMES
from bubblewatch.engine.detectors.readings import DESIGN
from bubblewatch.engine.numerics.periods import midnight_offsets
from bubblewatch.engine.numerics.rows import FLOAT, INT, Integers, Rows, row_type
from bubblewatch.engine.risk.limits import LIMITS
from bubblewatch.engine.settings import Settings

RULES = row_type(
    levels=INT,
    grace=INT,
    max_future=INT,
    bad_print_factor=FLOAT,
    detect_splits=INT,
    zone=INT,  # a row of the table of midnights
    structure=INT,
    design=DESIGN,
    alert=(FLOAT, len(NAMES)),
    critical=(FLOAT, len(NAMES)),
    burst_share=FLOAT,
    fade_bars=INT,
    log_rate=FLOAT,  # the risk-free rate a year, continuously compounded
    capital_multiple=FLOAT,  # ln(1/p)
    limits=(FLOAT, len(LIMITS)),  # NaN: no limit
    hysteresis=FLOAT,
)


def compile_rules(settings: Settings, boundaries: Mapping[str, Boundaries]) -> tuple[Rows, Integers]:
    """The `RULES` of each profile, and the midnight offsets of the time zones that they name."""
    zones = sorted({profile.timezone for profile in settings.profiles})
    rules = np.zeros(len(settings.profiles), RULES)
    for row, profile in zip(rules, settings.profiles, strict=True):
        found = boundaries[profile.target.key]
        absent = (math.inf,) * (len(NAMES) - len(found.alert))
        limits = (profile.max_as_index, profile.max_required_capital, profile.min_epm)
        row["levels"] = profile.levels
        row["grace"] = settings.milliseconds("grace")
        row["max_future"] = settings.milliseconds("max_future")
        row["bad_print_factor"] = profile.bad_print_factor or math.inf
        row["detect_splits"] = profile.detect_splits and not profile.levels
        row["zone"] = zones.index(profile.timezone)
        row["structure"] = settings.structure(profile)
        row["design"] = profile.target.design
        row["alert"] = found.alert + absent
        row["critical"] = found.critical + absent
        row["burst_share"] = profile.burst_share
        row["fade_bars"] = profile.fade_bars
        row["log_rate"] = math.log1p(profile.risk_free_rate)
        row["capital_multiple"] = -math.log(profile.ruin_probability)
        row["limits"] = [math.nan if limit is None else limit for limit in limits]
        row["hysteresis"] = profile.limit_hysteresis
    tables = [midnight_offsets(zone) for zone in zones]
    return rules, tables[0][np.newaxis] if len(tables) == 1 else np.stack(tables)
