"""Every public name and parameter is documented, every public function has an example, and the examples run."""

import ast
import doctest
import inspect
import re
from itertools import pairwise

import pytest

from bubblewatch import batch, engine
from docs.api_reference import PAGE, definition, docstring_parts, page, public_objects

PUBLIC = public_objects()
FUNCTIONS = [path for path, thing in PUBLIC.items() if inspect.isroutine(thing)]
WITH_EXAMPLES = [
    path for path, thing in PUBLIC.items() if path in FUNCTIONS or ">>> " in (thing.__doc__ or "")
]
# The records that a caller fills in, so that their fields are parameters. The other records are results.
OPTIONS = ("Settings", "Simulation", "ReadOptions", "GctModel", "Dividends", "Nig")


def explained(*nodes):
    """The names that these docstrings list under `Args:`, or put in backticks."""
    names = []
    for text, arguments, _ in map(docstring_parts, nodes):
        names += [*arguments, *re.findall(r"`([^`]+)`", text)]
    return set(re.findall(r"\w+", " ".join(names)))


def unexplained_parameters(node, *owner):
    if isinstance(node, ast.FunctionDef):
        names = [it.arg for it in ast.iter_child_nodes(node.args) if isinstance(it, ast.arg)]
        known = {"self", "cls", *explained(node, *owner)}
        return [f"{node.name}: {name}" for name in names if name not in known]
    missing = []
    for member, after in pairwise([*node.body, None]):
        if isinstance(member, ast.FunctionDef) and member.name == "__init__":
            missing += unexplained_parameters(member, node)
        elif isinstance(member, ast.FunctionDef) and not member.name.startswith("_"):
            missing += unexplained_parameters(member)
        elif isinstance(member, ast.AnnAssign) and node.name in OPTIONS and not isinstance(after, ast.Expr):
            missing += {member.target.id} - explained(node)
    return missing


def test_every_parameter_is_explained():
    nodes = {path: definition(thing) for path, thing in PUBLIC.items() if not inspect.ismodule(thing)}
    assert set(OPTIONS) <= {node.name for node in nodes.values()}
    missing = {path: names for path, node in nodes.items() if (names := unexplained_parameters(node))}
    assert missing == {}, "list each under Args: in the docstring, or name it there in backticks"


@pytest.mark.parametrize("path", WITH_EXAMPLES)
def test_the_example_runs(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(PUBLIC[path].__doc__ or "", {}, path, None, None)
    name = path.rpartition(".")[2]
    assert any(re.search(rf"\b{name}[(.]", step.source) for step in example.examples), "no example calls it"
    complaints = []
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(example, out=complaints.append).failed, "".join(complaints)


def test_every_public_class_says_what_it_is():
    classes = {path: thing for path, thing in PUBLIC.items() if inspect.isclass(thing)}
    assert [path for path, thing in classes.items() if not ast.get_docstring(definition(thing))] == []


def test_the_reference_is_current():
    assert PAGE.read_text(encoding="utf-8") == page(), "run python -m docs.api_reference"


def test_the_reference_has_every_export_and_all_that_the_manual_imports():
    manual = "".join(path.read_text(encoding="utf-8") for path in PAGE.parent.rglob("*.md"))
    imports = re.findall(r"(?m)^from bubblewatch\.(?:batch|engine)\S* import (\([^)]*\)|.*)", manual)
    names = {*engine.__all__, *batch.__all__, *re.findall(r"\w+", " ".join(imports))}
    assert names - set(re.findall(r"(?m)^### (\w+)$", page())) == set()
