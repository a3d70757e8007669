"""Which settings history is to be cut into bars by."""

from dataclasses import replace

from bubblewatch.engine.errors import InputError
from bubblewatch.engine.settings import Settings
from bubblewatch.schemas.settings import ServiceSettings
from bubblewatch.streaming.state.registry import engine_settings, opened_registry


def workers_settings(service: ServiceSettings, *, ask_redis: bool) -> Settings:
    """The workers' stored settings, narrowed to the widths asked for; without any, those given."""
    given = Settings.from_dict(service.engine)
    if not ask_redis:
        return given
    with opened_registry(service.redis) as registry:
        stored = registry.current_settings()
    if stored is None:
        return given
    theirs = engine_settings(stored)[0]
    if "bars" not in service.monitor:
        return theirs
    if not set(given.bars) <= set(theirs.bars):
        raise InputError(f"the workers make bars of {', '.join(theirs.bars)}, not of {', '.join(given.bars)}")
    return replace(theirs, bars=given.bars)
