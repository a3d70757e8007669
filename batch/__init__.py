"""Ex-post econometrics on files, arrays and pandas objects.

The names exported here are the public ones; the modules behind them may change. Each loads on first use.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
