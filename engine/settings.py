"""Everything that alerts depend on, apart from the ticks."""

import hashlib
import json
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from datetime import timedelta
from difflib import get_close_matches
from fnmatch import fnmatchcase
from functools import cached_property
from numbers import Integral, Real
from typing import Any, Self

from bubblewatch.engine.detectors.calibration import Target
from bubblewatch.engine.detectors.plain_rules import MOST_RULES, parse_rule
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.periods import DAY, SECOND, find_zone, format_duration, parse_duration

MOST_WIDTHS = 8
_RANGES: dict[str, tuple[float, float]] = {
    "training_bars": (10, 10_000),
    "horizon_multiple": (2, 100),
    "alpha": (1e-5, 0.5),
    "critical_alpha": (1e-5, 0.5),
    "alpha_bars": (10, 100_000),
    "burst_share": (0.01, 1),
    "fade_bars": (1, 100_000),
    "risk_free_rate": (-0.5, 1),
    "ruin_probability": (1e-12, 0.999),
    "max_as_index": (1e-300, 1e300),
    "max_required_capital": (1e-300, 1e300),
    "min_epm": (1e-300, 1e300),
    "max_volatility": (1e-300, 1e300),
    "max_drawdown": (1e-300, 1e300),
    "max_value_at_risk": (1e-300, 1e300),
    "max_expected_shortfall": (1e-300, 1e300),
    "var_level": (0.9, 0.9999),
    "as_limit_t_ratio": (0, 10),
    "move_sensitivity": (0, 100),
    "shock_sensitivity": (0, 100),
    "surge_sensitivity": (0, 100),
    "limit_hysteresis": (0, 0.9),
    "bad_print_factor": (0, 1e12),
    "risk_window": (10, 5_000),
    "max_symbols": (1, 10_000_000),
}


@dataclass(frozen=True, kw_only=True)
class Profile:
    """The settings that may differ from symbol to symbol. docs/settings.md explains each."""

    mode: str = "robust"
    levels: bool = False
    detrend: bool = False
    training_bars: int = 100
    horizon_multiple: int = 5
    alpha: float = 0.05
    critical_alpha: float = 0.001
    alpha_bars: int = 400
    burst_share: float = 0.33
    fade_bars: int = 50
    timezone: str = "UTC"
    risk_free_rate: float = 0.0
    ruin_probability: float = 0.01
    max_as_index: float | None = None
    max_required_capital: float | None = None
    min_epm: float | None = None
    limit_hysteresis: float = 0.2
    bad_print_factor: float = 5.0
    detect_splits: bool = True
    desk: str = ""
    move_sensitivity: float = 1.0
    move_rules: tuple[str, ...] = ()
    var_level: float = 0.99
    max_volatility: float | None = None
    max_drawdown: float | None = None
    max_value_at_risk: float | None = None
    max_expected_shortfall: float | None = None
    as_limit_t_ratio: float = 0.0
    shock_sensitivity: float = 1.0
    surge_sensitivity: float = 1.0
    calendar: str = ""

    def __post_init__(self) -> None:
        for spec in fields(self):
            object.__setattr__(self, spec.name, _checked(spec.name, spec.type, getattr(self, spec.name)))
        if self.mode not in ("robust", "classic"):
            raise InputError(f"mode must be 'robust' or 'classic', not {self.mode!r}")
        if 0 < self.bad_print_factor < 1.1:
            raise InputError("bad_print_factor must be at least 1.1, or 0 to accept every print")
        find_zone(self.timezone)
        rules = [self.move_rules] if isinstance(self.move_rules, str) else self.move_rules
        if not isinstance(rules, list | tuple) or len(rules) > MOST_RULES:
            raise InputError(f"move_rules must list up to {MOST_RULES} rules, such as ['10% in 5 bars']")
        object.__setattr__(self, "move_rules", tuple(rules))
        for rule in rules:
            parse_rule(rule, self.levels)

    @property
    def target(self) -> Target:
        span = self.alpha_bars if self.mode == "robust" else (self.horizon_multiple - 1) * self.training_bars
        levels = self.alpha, min(self.alpha, self.critical_alpha)
        return Target(self.mode, self.detrend, self.training_bars, self.horizon_multiple, span, *levels)

    def false_alerts_a_day(self, symbols: int, bars_a_day: float) -> tuple[float, float]:
        """The `bubble` alerts, and the critical ones, to expect of bubble-free symbols by chance alone."""
        target, bars = self.target, symbols * bars_a_day
        return -bars * math.log1p(-target.alpha) / target.alpha_bars, -bars * math.log1p(
            -target.critical_alpha
        ) / target.alpha_bars


@dataclass(frozen=True, kw_only=True)
class Settings(Profile):
    """The default profile, what all symbols share, and overrides by pattern.

    The fields that it has from the profile, such as `alpha`, are explained in docs/settings.md.

    Args:
        bars: The widths to watch, such as "1m" and "1d".
        grace: How long a bar waits for ticks that are out of order.
        max_future: A tick further ahead of its time of arrival is refused at once.
        idle_expiry: A symbol without a tick for this long is forgotten.
        risk_window: The number of returns in the Aumann-Serrano index.
        max_symbols: The most that one monitor or partition takes.
        symbols: Tables such as `{"match": "CL*", "levels": True}`. The first whose shell-style pattern
            matches a symbol applies to it.

    >>> from bubblewatch.engine import Settings
    >>> settings = Settings(bars=["1D", "5min"], symbols=[{"match": "CL*", "levels": True}])
    >>> settings.bars, settings.profile("CLK0").levels
    (('5m', '1d'), True)
    """

    bars: tuple[str, ...] = ("1m",)
    grace: str = "1s"
    max_future: str = "1h"
    idle_expiry: str = "90d"
    risk_window: int = 250
    max_symbols: int = 250_000
    symbols: tuple[Mapping[str, Any], ...] = field(default=(), hash=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        given = [self.bars] if isinstance(self.bars, str | timedelta) else self.bars
        if not isinstance(given, list | tuple) or not 1 <= len(given) <= MOST_WIDTHS:
            raise InputError(f"bars must list between 1 and {MOST_WIDTHS} widths, such as ['1m', '1d']")
        widths = sorted({parse_duration(width, "a bar width") for width in given})
        if widths[0] < SECOND or widths[-1] > 366 * DAY:
            raise InputError("a bar width must lie between 1s and 366d")
        object.__setattr__(self, "bars", tuple(map(format_duration, widths)))
        for name in ("grace", "max_future", "idle_expiry"):
            object.__setattr__(self, name, format_duration(self.milliseconds(name)))
        if self.milliseconds("grace") > min(widths[0], DAY // 2):
            raise InputError(
                f"grace ({self.grace}) must not exceed the narrowest bar ({self.bars[0]}) or 12h"
            )
        if self.milliseconds("idle_expiry") <= widths[-1]:
            raise InputError(f"idle_expiry ({self.idle_expiry}) must exceed the widest bar ({self.bars[-1]})")
        if not isinstance(self.symbols, list | tuple) or not all(map(_is_rule, self.symbols)):
            raise InputError("each entry of symbols must be a table with a pattern, such as match = 'BTC-*'")
        object.__setattr__(self, "symbols", tuple(dict(rule) for rule in self.symbols))
        _ = self.profiles

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Self:
        """Like `Settings(**values)`, with a misspelt name refused as bad input."""
        _refuse_unknown(values, cls, "")
        return cls(**values)

    def to_dict(self) -> dict[str, Any]:
        """In JSON's types."""
        return dict(json.loads(json.dumps(asdict(self))))

    def milliseconds(self, name: str) -> int:
        """The duration in the setting `name`, such as "grace"."""
        return parse_duration(getattr(self, name), name)

    @cached_property
    def profiles(self) -> tuple[Profile, ...]:
        """The default profile, then one for each entry of `symbols`."""
        default = {spec.name: getattr(self, spec.name) for spec in fields(Profile)}
        overrides = [{name: rule[name] for name in rule if name != "match"} for rule in self.symbols]
        for rule, values in zip(self.symbols, overrides, strict=True):
            _refuse_unknown(values, Profile, f" for symbols matching {rule['match']!r}")
        return tuple(Profile(**default | values) for values in [{}, *overrides])

    def profile_index(self, symbol: str) -> int:
        """The place in `profiles` of the one that applies to `symbol`; 0 is the default."""
        return next((i for i, rule in enumerate(self.symbols, 1) if fnmatchcase(symbol, rule["match"])), 0)

    def profile(self, symbol: str) -> Profile:
        """The settings that apply to `symbol`."""
        return self.profiles[self.profile_index(symbol)]

    def structure(self, profile: Profile) -> int:
        """Names what a series' state is built from under `profile`. While that holds, the state survives."""
        parts = (profile.target.design, profile.levels, self.risk_window)
        return int.from_bytes(hashlib.sha256(json.dumps(parts).encode()).digest()[:6])


def _is_rule(rule: object) -> bool:
    return isinstance(rule, Mapping) and isinstance(rule.get("match"), str)


def _refuse_unknown(values: Mapping[str, Any], kind: type[Profile], where: str) -> None:
    known = [spec.name for spec in fields(kind)]
    for name in values:
        if name in known:
            continue
        if any(name == spec.name for spec in fields(Settings)):
            raise InputError(f"{name!r} is shared by all symbols, and cannot be set{where}")
        hint = "".join(f"; did you mean {close!r}?" for close in get_close_matches(name, known, 1))
        raise InputError(f"unknown setting {name!r}{where}{hint}")


def _checked(name: str, kind: object, value: Any) -> Any:
    if kind in (str, bool) and not isinstance(value, kind):
        raise InputError(f"{name} must be {'text' if kind is str else 'true or false'}, not {value!r}")
    if name not in _RANGES or (value is None and kind not in (int, float)):
        return value
    if isinstance(value, bool) or not isinstance(value, Integral if kind is int else Real):
        raise InputError(f"{name} must be a {'whole ' if kind is int else ''}number, not {value!r}")
    low, high = _RANGES[name]
    if not low <= value <= high:  # type: ignore[operator]
        span = "above zero" if high >= 1e300 else f"between {low:g} and {high:g}"
        raise InputError(f"{name} must lie {span}, not {value!r}")
    return int(float(value)) if kind is int else float(value)
