"""Everything that a user's program can depend on, as lines of text. This file runs under any release.

A line that a release had must be there in every later one.
"""

import contextlib
import importlib
import inspect
import io
import json
import re
import typing
from pathlib import Path

import msgspec
import numpy as np
import pandas as pd
import typer
from prometheus_client.parser import text_string_to_metric_families

from bubblewatch.cli.main import COMMANDS, build_app, main
from bubblewatch.schemas.generate import RECORDS, schema_text
from bubblewatch.schemas.settings import ServiceSettings

FAMILIES = [
    "bubbles",
    "bubbles.simulators",
    "gct",
    "herding",
    "panel",
    "performance",
    "reading",
    "reproduction",
    "risk",
    "replay",
]
MODULES = ["engine", "batch", *(f"batch.{name}" for name in FAMILIES)]
# What deploy/warm_cache.py imports.
DEPLOYED = [
    "cli.configuration.cached_boundaries",
    "engine.settings.Settings",
    "schemas.stored_settings.store_settings",
    "streaming.recovery.warm_up",
]


def _parameters(name, function):
    """A call that worked must still work: the same names at the same places, and no more of them required."""
    with contextlib.suppress(ValueError, TypeError):
        parameters = inspect.signature(function).parameters.values()
        needed = [it.name for it in parameters if it.default is it.empty and "VAR" not in it.kind.name]
        yield f"{name} needs ({', '.join(needed)})"
        for place, it in enumerate(parameters):
            yield f"{name}({it.name})"
            if it.kind in (it.POSITIONAL_ONLY, it.POSITIONAL_OR_KEYWORD):
                yield f"{name}({it.name} at {place})"


def _described(name, thing):
    yield name
    if callable(thing):
        yield from _parameters(name, thing)
    if inspect.isclass(thing):
        ours = [kind for kind in thing.__mro__ if kind.__module__.startswith("bubblewatch")]
        members = {it for kind in ours for it in [*vars(kind), *vars(kind).get("__annotations__", ())]}
        for member in (it for it in members if not it.startswith("_")):
            yield f"{name}.{member}"
            if inspect.isroutine(getattr(thing, member, None)):
                yield from _parameters(f"{name}.{member}", getattr(thing, member))


def exports():
    for name in MODULES:
        try:
            module = importlib.import_module(f"bubblewatch.{name}")
        except ModuleNotFoundError:  # a family that the release did not have
            continue
        own = [k for k, it in vars(module).items() if getattr(it, "__module__", "") == module.__name__]
        for export in {*getattr(module, "__all__", ()), *(it for it in own if not it.startswith("_"))}:
            yield from _described(f"{name}.{export}", getattr(module, export))
    for module, _, name in (path.rpartition(".") for path in DEPLOYED):
        yield f"{module}.{getattr(importlib.import_module(f'bubblewatch.{module}'), name).__name__}"


def flags(command=None, name="bubblewatch"):
    command = command or typer.main.get_command(build_app(list(COMMANDS)))
    spellings = {it: [*it.opts, *it.secondary_opts] for it in command.params}
    yield f"{name} needs {sorted(names[0] for it, names in spellings.items() if it.required)}"
    yield from (f"{name} {flag}" for names in spellings.values() for flag in names if flag.startswith("-"))
    for word, inner in getattr(command, "commands", {}).items():
        yield from flags(inner, f"{name} {word}")


def settings(kind=ServiceSettings, path=""):
    for inner in typing.get_args(kind):
        yield from settings(inner, path)
    for field in msgspec.structs.fields(kind) if hasattr(kind, "__struct_fields__") else ():
        yield f"{path}{field.name}"
        yield from settings(field.type, f"{path}{field.name}.")


def keys(document, path):
    """The path of every key in a JSON document."""
    yield path
    if isinstance(document, dict):
        yield from (line for key, value in document.items() for line in keys(value, f"{path}.{key}"))
    elif isinstance(document, list):
        yield from (line for value in document for line in keys(value, f"{path}[]"))


def _properties(definitions, path):
    for name, definition in definitions.items():
        yield from (f"{path} {name}.{key}" for key in definition.get("properties", ()))


def records():
    for name in RECORDS:
        yield from _properties(json.loads(schema_text(name))["$defs"], name)


def routes(openapi):
    for path, methods in openapi["paths"].items():
        for method, operation in methods.items():
            yield from (
                f"{method} {path} {it['name']}" for it in [{"name": ""}, *operation.get("parameters", ())]
            )


def metrics(text, whose):
    for family in text_string_to_metric_families(text):
        if family.name.startswith("bubblewatch"):
            yield f"{whose} {family.name} {family.type}"
            yield from (f"{whose} {family.name} {{{label}}}" for it in family.samples for label in it.labels)


def rules(root):
    text = (Path(root) / "deploy" / "prometheus" / "rules.yml").read_text()
    return re.findall(r"- (?:alert|record): (\S+)", text)


def run(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
        main([*map(str, arguments), "--json"])
    return json.loads(out.getvalue())


def analyses(folder):
    """The JSON of each command that needs no server."""
    from bubblewatch.batch.gct import simulate_investors
    from bubblewatch.batch.herding import simulate_holdings
    from bubblewatch.batch.panel import simulate_dependent_panel

    steps = np.random.default_rng(3).normal(0.001, 0.01, (330, 3))
    steps[220:290, 0] += 0.003 * 1.03 ** np.arange(70)
    steps[290:300, 0] -= 0.05
    days = pd.bdate_range("2020-01-01", periods=len(steps), name="date")
    investors, factors = simulate_investors(60, rng=1)
    commands = {
        "replay": "prices.csv",
        "test": "prices.csv --only A --draws 99",
        "rank": "prices.csv --bootstrap 100",
        "nightly": "--prices prices.csv --out night --draws 99",
        "gct": "investors.csv --factors factors.csv --y ret --z turnover --entity investor --time month",
        "herding": "holdings.csv --by year",
        "panel": "panel.csv --y y --x x1 --entity unit --time period",
        "reproduce": "--list",
        "risk": "prices.csv --positions positions.csv",
    }
    with contextlib.chdir(folder):
        pd.DataFrame(100 * np.exp(steps.cumsum(axis=0)), days, list("ABC")).to_csv("prices.csv")
        investors.to_csv("investors.csv", index=False)
        factors.to_csv("factors.csv")
        Path("positions.csv").write_text("symbol,quantity,cost\nA,10,90\nB,-5,110\nUNKNOWN,1,1\n")
        simulate_holdings(delta=0.15, rng=1).to_csv("holdings.csv", index=False)
        simulate_dependent_panel(10, 20, "S2", rng=1).to_csv("panel.csv", index=False)
        known = {name: words for name, words in commands.items() if name in COMMANDS}
        return [line for name, words in known.items() for line in keys(run(name, *words.split()), name)]


def service(config, worker, desk, symbol):
    """What a running deployment shows. `worker` and `desk` fetch a path, and return its status and body."""
    yield from metrics(worker("/metrics")[1], "worker")
    yield from metrics(desk("/metrics")[1], "desk")
    yield from routes(json.loads(desk("/openapi.json")[1]))
    for path in ("/healthz", "/readyz"):
        yield f"worker {path} {worker(path)[0]}"
    for path in ("/", "/docs", "/healthz", "/readyz"):
        yield f"desk {path} {desk(path)[0]}"
    for path in (
        "overview",
        "symbols",
        "episodes",
        "alerts",
        "nightly",
        "nightly/episodes",
        "nightly/symbols",
    ):
        yield from keys(json.loads(desk(f"/api/{path}")[1]), f"/api/{path}")
    yield from keys(json.loads(desk(f"/api/symbol?symbol={symbol}")[1]), "/api/symbol")
    for words in ("inspect", f"inspect --symbol {symbol}", "settings"):
        yield from keys(run("state", *words.split(), "--config", config), f"state {words}")


def desk_with_books(config, desk):
    """The same for what release 0.2 added, and the columns of the CSV files in their order."""
    for path in (
        "stories",
        "stories?state=ended",
        "heat-map",
        "symbols?quotes=true&closes=5",
        "history?symbol=UP",
        "books",
        "positions?book=Growth",
        "decisions",
        "decisions/audit",
    ):
        yield from keys(json.loads(desk(f"/api/{path}")[1]), f"/api/{path}")
    for path in ("symbols", "stories", "episodes", "alerts", "history?symbol=UP", "positions?book=Growth"):
        name, _, query = path.partition("?")
        header = desk(f"/api/{name}.csv?{query}")[1].lstrip("\ufeff").splitlines()[0]
        yield from (f"{name}.csv {column} at {place}" for place, column in enumerate(header.split(",")))
    yield from keys(run("positions", "--config", config), "positions")
