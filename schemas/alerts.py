"""Records on the topic `alerts`, keyed by symbol. Their fields are declared in `engine/records.py`."""

from dataclasses import MISSING, fields
from typing import TYPE_CHECKING, Any, Literal, Self

import msgspec

from bubblewatch.engine import records


def _twin(record: Any, **types: Any) -> Any:
    """A struct with the fields of a dataclass: it is built and encoded several times faster."""
    specs = [
        (it.name, types.get(it.name, it.type), msgspec.NODEFAULT if it.default is MISSING else it.default)
        for it in fields(record)
    ]
    namespace = {"__doc__": record.__doc__}
    return msgspec.defstruct(
        record.__name__, specs, module=__name__, namespace=namespace, frozen=True, gc=False
    )


if TYPE_CHECKING:
    from bubblewatch.engine.records import Alert as _Alert
    from bubblewatch.engine.records import Reading as Reading
    from bubblewatch.engine.records import Risk as Risk
else:
    # A later release may add words. So what the engine takes from a list is any text to a reader.
    Reading = _twin(records.Reading, direction=str | None)
    Risk = _twin(records.Risk)
    _Alert = _twin(
        records.Alert,
        detectors=tuple[Reading, ...],
        risk=Risk,
        severity=str,
        direction=str | None,
        outcome=str | None,
    )


class Alert(_Alert):
    """Published at least once, always with the same `id`. `episode` is the id of the opening alert."""

    version: Literal[1] = 1

    @classmethod
    def of(cls, alert: object) -> Self:
        """The record for an alert of the engine."""
        return msgspec.convert(alert, cls, from_attributes=True)
