"""Incremental numerics: bars, detectors, calibration, episodes and risk. No I/O and no clock.

The names exported here are the public ones; the modules behind them may change.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
