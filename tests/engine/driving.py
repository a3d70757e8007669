"""Prices to test with, and a pipeline that keeps all that comes out of it."""

import numpy as np

from bubblewatch.engine import Settings
from bubblewatch.engine.detectors.calibration import PRESIMULATED
from bubblewatch.engine.numerics.periods import AFTER_ALL_TIMES, to_milliseconds
from bubblewatch.engine.pipeline import Pipeline
from bubblewatch.engine.state.track import ASSESSED
from bubblewatch.engine.ticks.adjustments import schedule
from bubblewatch.engine.ticks.screening import NO_CLOCK

SECOND, MINUTE, HOUR, DAY = 1000, 60_000, 3_600_000, 86_400_000
START = 1_704_067_200_000  # Monday 1 January 2024


def times(count, spacing=MINUTE, start=START):
    return start + spacing * np.arange(count)


def bar_number(moment, spacing=MINUTE):
    return (to_milliseconds(moment) - START) // spacing


def noise(count, seed=0):
    return np.random.default_rng(seed).standard_normal(count)


def calm(count, seed=0):
    """Steps that are random in size but undone within four bars, so that chance raises no alert."""
    return (noise(-(-count // 4) * 2, seed).reshape(-1, 1, 2) * [[1], [-1]]).ravel()[:count]


def explosion(count, seed=0):
    return noise(count, seed) + 0.3 * 1.03 ** np.arange(count)


def priced(*stretches, first=100.0):
    """The first price, then one for each step of the log price, given in hundredths."""
    return first * np.exp(np.cumsum(np.concatenate([[0], *stretches])) / 100)


def same_rows(left, right):
    """Bit for bit, so that NaN equals NaN."""
    return np.ascontiguousarray(left).tobytes() == np.ascontiguousarray(right).tobytes()


class Drive:
    """Every design borrows its mode's default boundaries, which spares a calibration. Large moves and
    shocks are off."""

    def __init__(self, row_label=None, **changes):
        settings = Settings(**{"move_sensitivity": 0, "shock_sensitivity": 0} | changes)
        of_mode = {target.mode: boundaries for target, boundaries in PRESIMULATED.items()}
        borrowed = {profile.target.key: of_mode[profile.mode] for profile in settings.profiles}
        self.pipeline = Pipeline(settings, borrowed, row_label=row_label)
        self.table, self.output = self.pipeline.table, self.pipeline.output

    def slot(self, symbol="A"):
        return self.table.slots[symbol] if symbol in self.table.slots else self.table.add(symbol)

    def ticks(self, ts, prices, received=NO_CLOCK, symbol="A", size=np.nan):
        ts = np.atleast_1d(ts).astype(np.int64)
        slots, prices, received = (
            np.broadcast_to(values, ts.shape).astype(kind)
            for values, kind in ((self.slot(symbol), np.int64), (prices, float), (received, np.int64))
        )
        self.pipeline.ingest(slots, ts, prices, received, np.arange(len(ts)), np.full(ts.shape, size, float))
        return self

    def run(self, prices, spacing=MINUTE, symbol="A"):
        return self.ticks(times(len(prices), spacing), prices, symbol=symbol).flush()

    def announce(self, ts, split=1.0, dividend=0.0):
        slot = self.slot()
        schedule(self.table.screens[slot], int(ts), split, dividend)
        return self

    def flush(self):
        slots = self.table.all_slots()
        self.pipeline.advance(slots, np.full(len(slots), AFTER_ALL_TIMES))
        return self

    def status(self, symbol="A", width=0):
        return self.pipeline.status(self.slot(symbol), width)

    def has_tracks_of(self, other):
        return all(
            same_rows(ours, theirs)
            for ours, theirs in zip(self.table.tracks, other.table.tracks, strict=True)
        )

    @property
    def assessed(self):
        return np.concatenate([np.zeros(0, ASSESSED), *self.output.bars])

    @property
    def alerts(self):
        return self.output.alerts

    @property
    def kinds(self):
        return [alert.kind for alert in self.alerts]

    @property
    def rejects(self):
        return [(reject.reason, reject.ts) for reject in self.output.rejects]
