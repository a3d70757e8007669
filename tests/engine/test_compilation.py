import subprocess
import sys

FIGURES = """
import numpy as np
from bubblewatch.engine import Monitor

monitor, rng = Monitor(row_label="1ms"), np.random.default_rng(1)
for symbol in map(str, range(200)):
    monitor.update_many(symbol, np.arange(300), np.exp(rng.normal(0.002, 0.01, 300).cumsum()))
    print(monitor.status(symbol))
"""


def test_a_process_that_compiles_and_one_that_loads_the_cache_agree_to_the_last_bit(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    compiled, cached = (subprocess.check_output([sys.executable, "-c", FIGURES], text=True) for _ in range(2))
    assert compiled.count("as_index=0.") > 200 and any(tmp_path.rglob("*.nbc"))
    assert compiled.splitlines() == cached.splitlines()
