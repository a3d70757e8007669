"""Every public name is documented, every public function has an example, and the examples run."""

import ast
import doctest
import inspect
import re

import pytest

from bubblewatch import batch, engine
from docs.api_reference import PAGE, definition, page, public_objects

PUBLIC = public_objects()
FUNCTIONS = [path for path, thing in PUBLIC.items() if inspect.isroutine(thing)]
WITH_EXAMPLES = [
    path for path, thing in PUBLIC.items() if path in FUNCTIONS or ">>> " in (thing.__doc__ or "")
]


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
    manual = "".join(path.read_text(encoding="utf-8") for path in PAGE.parent.glob("*.md"))
    imports = re.findall(r"(?m)^from bubblewatch\.(?:batch|engine)\S* import (\([^)]*\)|.*)", manual)
    names = {*engine.__all__, *batch.__all__, *re.findall(r"\w+", " ".join(imports))}
    assert names - set(re.findall(r"(?m)^### (\w+)$", page())) == set()
