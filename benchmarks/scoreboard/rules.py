"""The rules that are scored. Each gives a state a bar: 0 quiet, 1 open, 2 opening; negative downwards."""

import numpy as np
from numpy.typing import NDArray

from bubblewatch.engine import Alert
from bubblewatch.engine.numerics.compilation import kernel
from bubblewatch.engine.numerics.periods import to_milliseconds
from bubblewatch.engine.numerics.rows import Floats, Integers

States = NDArray[np.int8]


def from_alerts(alerts: list[Alert], times: Integers, upward: str, downward: str) -> States:
    """Of the episodes of these two kinds. One is open from the bar that opens it to the bar before its end."""
    states = np.zeros(len(times), np.int8)
    for alert in alerts:
        kind = alert.kind.removesuffix("_ended")
        if kind in (upward, downward):
            bar, sign = np.searchsorted(times, to_milliseconds(alert.ts)), 1 if kind == upward else -1
            states[bar:] = sign * (kind == alert.kind)
            states[bar] *= 2
    return states


@kernel
def doubling(closes: Floats) -> States:
    """Doubled within 126 bars. It ends and re-arms as a `bubble` episode does by default."""
    states = np.zeros(len(closes), np.int8)
    fresh, peak_at, start, setback = 0, 0, 0.0, np.inf
    for t in range(1, len(closes)):
        if states[t - 1]:
            peak_at = t if closes[t] > closes[peak_at] else peak_at
            burst = closes[peak_at] - closes[t] > 0.33 * (closes[peak_at] - start)
            if burst or t - peak_at >= 50:
                fresh, setback = t, closes[peak_at] if burst else np.inf
            else:
                states[t] = 1
            continue
        if closes[t] >= setback:
            fresh = 0
        start = closes[max(fresh, t - 126) : t].min()
        if closes[t] >= 2 * start:
            states[t], peak_at = 2, t
    return states
