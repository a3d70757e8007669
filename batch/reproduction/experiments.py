"""What a family registers for each table, what it is given, and what comes back."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np
import pandas as pd

from bubblewatch.batch.presentation import Chart, Result, Table
from bubblewatch.batch.reproduction.cells import Cell, cell_document

Step = TypeVar("Step")


@dataclass(frozen=True)
class Run:
    """The options of one reproduction. `progress` takes the steps done and their total."""

    draws: int
    seed: int = 0
    data: Path | None = None
    progress: Callable[[int, int], None] = lambda done, total: None

    def rng(self, *key: int) -> np.random.Generator:
        """An independent stream for each `key`, so that one row's draws do not shift another's."""
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))

    def track(self, steps: Iterable[Step]) -> Iterator[Step]:
        """Yield the `steps`, reporting progress after each."""
        pending = list(steps)
        self.progress(0, len(pending))
        for done, step in enumerate(pending, start=1):
            yield step
            self.progress(done, len(pending))


@dataclass(frozen=True)
class Findings:
    """`notes` say how the table was read and why cells disagree. `blocks` are shown after the cells."""

    cells: Sequence[Cell]
    notes: Sequence[str] = ()
    blocks: Sequence[str | Table | Chart] = ()


@dataclass(frozen=True)
class Experiment:
    """A published table: `source` is author and year, and `draws` the default number of replications."""

    name: str
    title: str
    source: str
    draws: int
    simulate: Callable[[Run], Findings]


@dataclass(frozen=True)
class Reproduction(Result):
    """One table, simulated again. `compared` are its cells that have a published figure."""

    experiment: Experiment
    draws: int
    seed: int
    findings: Findings

    @property
    def compared(self) -> list[Cell]:
        return [cell for cell in self.findings.cells if cell.agrees is not None]

    @property
    def disagreements(self) -> list[Cell]:
        return [cell for cell in self.compared if not cell.agrees]

    def to_frame(self) -> pd.DataFrame:
        """One row per cell, with the keys of the JSON."""
        return pd.DataFrame(map(cell_document, self.findings.cells))
