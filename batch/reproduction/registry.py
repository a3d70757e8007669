"""Finds a published table by its name, importing only the family that holds it."""

from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path

from bubblewatch.batch.reproduction.experiments import Experiment, Reproduction, Run
from bubblewatch.engine.errors import InputError

# Each family, with how its tables' names begin.
FAMILIES = {"bubbles": "1.", "performance": "3.", "panel": "4.", "herding": "herding-", "gct": "gct-"}
MIN_DRAWS = 20
MAX_DRAWS = 200_000


def _experiments(family: str) -> Sequence[Experiment]:
    experiments: Sequence[Experiment] = import_module(f"bubblewatch.batch.{family}.published").EXPERIMENTS
    return experiments


def catalogue() -> list[Experiment]:
    """Every table that can be simulated.

    >>> from bubblewatch.batch.reproduction import catalogue
    >>> catalogue()[0].name
    '1.1'
    """
    return [experiment for family in FAMILIES for experiment in _experiments(family)]


def select(name: str) -> list[Experiment]:
    """The table of this name, all those of a family, or with "all" every one."""
    if name == "all":
        return catalogue()
    if name in FAMILIES:
        return list(_experiments(name))
    family = next((family for family, prefix in FAMILIES.items() if name.startswith(prefix)), None)
    candidates = _experiments(family) if family else []
    found = [experiment for experiment in candidates if experiment.name == name]
    if not found:
        choices = [experiment.name for experiment in candidates] or [*FAMILIES, "all"]
        raise InputError(
            f"there is no table {name!r}: try {', '.join(choices)}; `bubblewatch reproduce --list` names all"
        )
    return found


def reproduce(
    name: str,
    *,
    draws: int | None = None,
    seed: int = 0,
    data: Path | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> list[Reproduction]:
    """Simulate published tables, and compare each figure with the paper's.

    Args:
        name: A table, a family of tables, or "all".
        draws: The number of replications; by default each table's own.
        seed: Of the simulation.
        data: For the ranking experiment, a file of excess returns to fit its laws to.
        progress: Called with the work done and its total.

    >>> from bubblewatch.batch.reproduction import reproduce
    >>> (table,) = reproduce("1.6", draws=100)
    >>> len(table.compared)
    56
    """
    if draws is not None and not MIN_DRAWS <= draws <= MAX_DRAWS:
        raise InputError(f"draws must be between {MIN_DRAWS} and {MAX_DRAWS:,}, not {draws}")
    if seed < 0:
        raise InputError(f"the seed must not be negative, and is {seed}")
    experiments = select(name)
    reproductions: list[Reproduction] = []

    def overall(done: int, total: int) -> None:
        if progress and total:
            progress(len(reproductions) * total + done, len(experiments) * total)

    for experiment in experiments:
        run = Run(draws or experiment.draws, seed, data, overall)
        reproductions.append(Reproduction(experiment, run.draws, seed, experiment.simulate(run)))
    return reproductions
