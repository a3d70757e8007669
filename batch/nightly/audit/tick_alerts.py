"""What bars can say of an alert that a tick raised: its price must lie between its bar's low and high."""

import numpy as np

from bubblewatch.batch.nightly.audit.differences import TOLERANCE
from bubblewatch.engine.kinds import KINDS, kinds
from bubblewatch.engine.numerics.periods import to_milliseconds
from bubblewatch.engine.numerics.rows import Rows
from bubblewatch.schemas.alerts import Alert

TICK_KINDS = tuple(name for name in kinds(subject="symbol") if not KINDS[name].replayable)


def lies_in_its_bar(alert: Alert, bars: Rows) -> bool | None:
    """None if none of these `BAR` rows has its tick, as when the bar is still open or the session was over.

    A split within the bar has rescaled the prices before it.
    """
    ts = to_milliseconds(alert.ts)
    earliest = np.where(bars["ticks"] > 1, bars["start"], bars["ts"])  # a bar from history has only its close
    own = bars[(earliest <= ts) & (ts <= bars["ts"])]
    if len(own) == 0:
        return None
    prices = alert.price * np.array([np.ones(len(own)), own["adjustment"]])
    slack = TOLERANCE * np.abs(prices)
    return bool(((own["low"] - slack <= prices) & (prices <= own["high"] + slack)).any())
