"""The papers' Monte Carlo tables, simulated again and set beside the published figures.

A family keeps its tables in `batch/FAMILY/published.py`, which is imported only when one of them is asked
for (`FAMILIES` in registry.py maps a table's name to its family). That module defines `EXPERIMENTS`, a
sequence of `Experiment`:

    def _sizes(run: Run) -> Findings:
        cells = []
        for row, (units, printed) in enumerate(run.track(PRINTED.items())):
            rejected = simulate(units, run.draws, run.rng(row))
            cells.append(Cell(f"N = {units}", "LM", printed, Estimate.proportion(rejected), paper_draws=2000))
        return Findings(cells, notes=["T − k counts the intercept."])

    EXPERIMENTS = [Experiment("4.1", "Size of the tests", "Homm (2012)", draws=2000, simulate=_sizes)]

- `simulate` must depend on `run.seed`, `run.draws` and `run.data` alone. Every `draws` from 20 up must work.
- `Experiment.draws` is the default. Choose it so that the table takes at most about 15 seconds on one core.
- Cells are pivoted into one grid a `panel`, rows and columns in their order of appearance.
- `Estimate` has constructors with the right Monte Carlo error for a share, a mean, a standard deviation and
  a quantile; `.scaled(100)` gives per cent. A cell disagrees when the gap exceeds three standard errors of
  the difference (ours and the paper's own, from `paper_draws`) plus the rounding of its `decimals`.
- `published=None` shows a simulated figure that the paper lacks. `Findings.blocks` takes further paragraphs,
  tables and charts. A table that can use a file reads `run.data`, and must also work without one.
"""

from bubblewatch.batch.reproduction import report  # noqa: F401 (gives the results their summaries)
from bubblewatch.batch.reproduction.cells import Cell, Estimate
from bubblewatch.batch.reproduction.experiments import Experiment, Findings, Reproduction, Run
from bubblewatch.batch.reproduction.registry import catalogue, reproduce

__all__ = ["Cell", "Estimate", "Experiment", "Findings", "Reproduction", "Run", "catalogue", "reproduce"]
