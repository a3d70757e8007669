"""Each benchmark that the docs name still runs. Nothing here looks at how fast."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.requirements import program

ROOT = Path(__file__).parents[1]
NAMED = {
    name
    for page in (ROOT / "docs").rglob("*.md")
    for name in re.findall(r"python -m (benchmarks\.[a-z_]+)", page.read_text())
} | {
    f"benchmarks.{name}"
    for name in re.findall(r"(?m)^\| `([a-z_]+)`", (ROOT / "docs" / "speed.md").read_text())
}


# The service benchmark installs its peer with pip, which `make test` must not need. The soak takes three brokers,
# and a first run cannot be quick.
SLOW = {"benchmarks.service", "benchmarks.soak", "benchmarks.first_run"}


@pytest.mark.parametrize("module", sorted(NAMED - SLOW))
def test_the_quick_version_runs(module):
    if module == "benchmarks.desk":
        program("chromium")
    run = subprocess.run([sys.executable, "-m", module, "--quick"], cwd=ROOT, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr[-3000:]
    assert re.search(r"\d", run.stdout)
