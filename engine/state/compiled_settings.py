"""Settings in the form that kernels read: one row a profile."""

import math
from collections.abc import Mapping

import numpy as np

from bubblewatch.engine.detectors.calibration import Boundaries
from bubblewatch.engine.detectors.ensemble import NAMES
from bubblewatch.engine.detectors.plain_rules import MOST_RULES, PLAIN_RULE, parse_rule
from bubblewatch.engine.detectors.readings import DESIGN
from bubblewatch.engine.numerics.periods import midnight_offsets
from bubblewatch.engine.numerics.rows import FLOAT, INT, Integers, Rows, row_type
from bubblewatch.engine.risk.limits import LIMIT_SETTINGS, LIMITS
from bubblewatch.engine.risk.tail_risk import tail_multiples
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
    as_limit_t_ratio=FLOAT,
    var_level=FLOAT,
    tail_multiples=(FLOAT, 2),
    move_scale=FLOAT,  # of the size that a large move must have; 0: only `move_rules` apply
    move_rules=(PLAIN_RULE, MOST_RULES),
    shock_scale=FLOAT,  # of what a shock must reach; infinite: there are none
    surge_scale=FLOAT,
    has_days=INT,  # not where each tick is a week or a month
)


def _scale(sensitivity: float) -> float:
    return 1 / max(sensitivity, 1e-6) if sensitivity else math.inf


def compile_rules(settings: Settings, boundaries: Mapping[str, Boundaries]) -> tuple[Rows, Integers]:
    """The `RULES` of each profile, and the midnight offsets of the time zones that they name."""
    zones = sorted({profile.timezone for profile in settings.profiles})
    rules = np.zeros(len(settings.profiles), RULES)
    for row, profile in zip(rules, settings.profiles, strict=True):
        found = boundaries[profile.target.key]
        absent = (math.inf,) * (len(NAMES) - len(found.alert))
        limits = [getattr(profile, name) for name in LIMIT_SETTINGS]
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
        row["as_limit_t_ratio"] = profile.as_limit_t_ratio
        row["var_level"], row["tail_multiples"] = profile.var_level, tail_multiples(profile.var_level)
        row["move_scale"] = profile.move_sensitivity and 1 / max(profile.move_sensitivity, 1e-6)
        row["shock_scale"] = _scale(profile.shock_sensitivity)
        row["surge_scale"] = _scale(0 if profile.levels else profile.surge_sensitivity)
        row["has_days"] = 1
        for i, rule in enumerate(profile.move_rules):
            row["move_rules"][i] = parse_rule(rule, profile.levels)
    tables = [midnight_offsets(zone) for zone in zones]
    return rules, tables[0][np.newaxis] if len(tables) == 1 else np.stack(tables)
