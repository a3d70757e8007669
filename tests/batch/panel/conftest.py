import numpy as np
import pytest
from linearmodels.datasets import munnell


@pytest.fixture
def states():
    """Munnell's 48 states over 17 years, and the keywords of her production function."""
    table = munnell.load()
    logged = ["GSP", "P_CAP", "PC", "EMP"]
    table[logged] = np.log(table[logged])
    return table, {"y": "GSP", "x": ["P_CAP", "PC", "EMP", "UNEMP"], "entity": "STATE", "time": "YR"}
