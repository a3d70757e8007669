"""All workers of a deployment use the settings and boundaries that are stored in Redis."""

import logging
from collections.abc import Callable, Mapping

from bubblewatch.engine.detectors.calibration import Boundaries
from bubblewatch.engine.numerics.periods import DAY, parse_duration
from bubblewatch.engine.settings import Settings
from bubblewatch.schemas.errors import SettingsError
from bubblewatch.schemas.stored_settings import StoredSettings, store_settings
from bubblewatch.streaming.state.registry import Registry, differences, engine_settings

log = logging.getLogger(__name__)

Calibrator = Callable[[Settings], Mapping[str, Boundaries]]


def agree(registry: Registry, given: Settings, calibrator: Calibrator) -> StoredSettings:
    """The stored settings, which the first worker sets. A worker that was given others must not start."""
    if registry.current_fingerprint() is None:
        registry.put_settings(store_settings(given.to_dict(), dict(calibrator(given))), replace=False)
    stored = registry.current_settings()
    if stored is None:  # Redis was emptied this very moment
        return agree(registry, given, calibrator)
    if differing := differences(engine_settings(stored)[0], given):
        raise SettingsError(
            f"the settings differ from those stored in Redis: {'; '.join(differing)}. To change them for all "
            "workers, run `bubblewatch state settings --apply` with the new ones"
        )
    return stored


def follow(registry: Registry, known: StoredSettings) -> StoredSettings:
    """The settings in force now: `known`, unless an operator has applied others."""
    fingerprint = registry.current_fingerprint()
    if fingerprint is None:
        registry.put_settings(known, replace=False)
    return known if fingerprint in (None, known.fingerprint) else registry.settings(str(fingerprint))


def false_alert_budget(settings: Settings, symbols: int) -> list[str]:
    """What the default profile promises, a sentence a bar width."""
    sentences = []
    for bar in settings.bars:
        alerts, critical = settings.false_alerts_a_day(symbols, DAY / parse_duration(bar, "bar"))
        kinds = (
            "bubble alerts (and as many crash alerts)" if settings.mode == "robust" else "alerts a detector"
        )
        sentences.append(
            f"at alpha = {settings.alpha:g}, {symbols:,} bubble-free symbols trading round the clock on {bar} "
            f"bars raise about {_rounded(alerts)} false {kinds} a day, {_rounded(critical)} of them critical"
        )
    return sentences


def _rounded(count: float) -> str:
    return f"{count:,.0f}" if count >= 10 else f"{count:.2g}"
