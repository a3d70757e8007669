"""All eight dependence tests against one `pcdtest` of R's plm, and their memory with 5,000 units.

Times are CPU seconds from a long table in memory, the best of three; neither side pays for starting up.
"""

import argparse
import resource
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import pandas as pd

from bubblewatch.batch.panel import dependence_tests, simulate_dependent_panel

PLM = """
suppressMessages(library(plm))
panel <- pdata.frame(read.csv(commandArgs(TRUE)[1]), index = c("unit", "period"))
seconds <- Inf
for (round in 1:as.integer(commandArgs(TRUE)[2])) {
  taken <- system.time(test <- pcdtest(y ~ x1 + x2, data = panel, test = "cd"))
  seconds <- min(seconds, taken[["user.self"]] + taken[["sys.self"]])
}
cat(sprintf("%.12g", c(seconds, test$statistic)))
"""


def ours(table: pd.DataFrame, rounds: int) -> tuple[float, float]:
    """The seconds taken, and Pesaran's CD."""
    seconds = []
    for _ in range(rounds):
        start = time.process_time()
        tests = dependence_tests(table, y="y", x=["x1", "x2"], entity="unit", time="period").tests
        seconds.append(time.process_time() - start)
    if any(test.statistic is None for test in tests.values()):
        raise SystemExit("not all eight tests ran")
    return min(seconds), tests["cd"].statistic or 0.0


def plm(table: pd.DataFrame, rounds: int) -> tuple[float, float] | None:
    """The same from R, or None if R or plm is missing."""
    if not shutil.which("Rscript"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        script, panel = Path(folder, "cd.R"), Path(folder, "panel.csv")
        script.write_text(PLM)
        table.to_csv(panel, index=False)
        run = subprocess.run(["Rscript", script, panel, str(rounds)], capture_output=True, text=True)
    if run.returncode:
        print(run.stderr.strip())
        return None
    seconds, statistic = map(float, run.stdout.split())
    return seconds, statistic


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tiny panel, to check that this runs")
    units, periods, rounds = (20, 25, 1) if parser.parse_args().quick else (500, 250, 3)

    table = simulate_dependent_panel(units, periods, rng=0)
    seconds, cd = ours(table, rounds)
    print(f"N = {units}, T = {periods}, k = 2: eight tests in {seconds:.3f} s")
    if peer := plm(table, rounds):
        print(f"plm's CD alone: {peer[0]:.2f} s; ours is {peer[0] / seconds:.0f} times faster (target 5)")
        print(f"CD: {cd:.8f}, and plm's {peer[1]:.8f}")
    else:
        print("No comparison: it needs R with plm (Debian's r-cran-plm).")

    seconds, _ = ours(simulate_dependent_panel(10 * units, periods, rng=0), 1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"N = {10 * units:,}: {seconds:.2f} s, and the whole process peaks at {peak:.0f} MB (target 2,048)")


if __name__ == "__main__":
    main()
