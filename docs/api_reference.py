"""Writes docs/api.md from the signatures and docstrings of the public names: `python -m docs.api_reference`."""

import ast
import inspect
import re
import textwrap
from collections.abc import Iterator
from importlib import import_module
from itertools import pairwise
from pathlib import Path
from typing import Any

PAGE = Path(__file__).with_name("api.md")
TOP = ("bubblewatch.engine", "bubblewatch.batch")
# An object is listed under the first of these that defines it.
PARTS = {
    "bubblewatch.engine": "The monitor",
    "bubblewatch.batch.replay": "The monitor over history",
    "bubblewatch.batch.reading": "Reading files",
    "bubblewatch.batch.bubbles.simulators": "Simulated prices",
    "bubblewatch.batch.bubbles": "Bubble tests and dates",
    "bubblewatch.batch.risk": "Risk of series and books",
    "bubblewatch.batch.performance": "Riskiness and performance",
    "bubblewatch.batch.gct": "Generalised calendar-time regression",
    "bubblewatch.batch.herding": "Herding",
    "bubblewatch.batch.panel": "Panel diagnostics",
    "bubblewatch.batch.reproduction": "Published tables",
    "bubblewatch.batch.presentation": "What every result offers",
    "bubblewatch": "Other names",
}
# The manual imports from these too.
SUBPACKAGES = ("bubbles", "performance", "gct", "herding", "panel", "reproduction")
INTRODUCTION = """# API reference

Every public name of `bubblewatch.engine` and `bubblewatch.batch`, with the module to import it from. The results
in `bubblewatch.batch` also have `summary()`, `plot()` and `to_frame()`: see [In a notebook](notebooks.md).
Papers are cited by author and year, and listed in the [bibliography](reference/bibliography.md).

`python -m docs.api_reference` generates this page from the docstrings, and the test suite runs their examples.
"""


def public_objects() -> dict[str, Any]:
    """By the dotted name under which each is imported. An object with several has its shortest."""
    found: dict[str, Any] = {}
    for package in (*TOP, *(f"bubblewatch.batch.{name}" for name in SUBPACKAGES)):
        module = import_module(package)
        for name in module.__all__:
            if not any(getattr(module, name) is known for known in found.values()):
                found[f"{package}.{name}"] = getattr(module, name)
    for module in list(found.values()):
        if inspect.ismodule(module):
            found |= {f"{module.__name__}.{name}": getattr(module, name) for name in module.__all__}
    return found


def definition(thing: Any) -> Any:
    source = textwrap.dedent(inspect.getsource(inspect.unwrap(thing)))
    return ast.parse(source).body[0]


def docstring_parts(node: Any) -> tuple[str, dict[str, str], str]:
    """The docstring's text, what its `Args:` section says of each parameter, and its example."""
    text, prompt, example = (ast.get_docstring(node) or "").partition(">>> ")
    section = re.search(r"(?m)^Args:\n((?: {4}.*\n?)+)", text)
    if not section:
        return text.strip(), {}, prompt + example
    arguments = re.findall(r"(?m)^ {4}\**(\w[\w, ]*): (.*(?:\n {8}.*)*)", section[1])
    return (
        (text[: section.start()] + text[section.end() :].lstrip()).strip(),
        dict(arguments),
        prompt + example,
    )


def _prose(node: Any) -> str:
    """The docstring, with its parameters listed and its example fenced."""
    text, arguments, example = docstring_parts(node)
    listed = "\n".join(_item(*argument) for argument in arguments.items())
    return "\n\n".join(filter(None, [text, listed, example and f"```pycon\n{example}\n```"]))


def _signature(node: ast.FunctionDef) -> str:
    for argument in ast.walk(node.args):
        if isinstance(argument, ast.arg):
            argument.annotation = None
    returned = ast.unparse(node.returns).strip("'") if node.returns else "None"
    arguments = re.sub(r"^(self|cls)(, )?", "", ast.unparse(node.args))
    return f"{node.name}({arguments})" + (f" -> {returned}" if returned != "None" else "")


def _members(node: ast.ClassDef) -> Iterator[str]:
    for member, after in pairwise([*node.body, None]):
        if isinstance(member, ast.AnnAssign) and not (name := ast.unparse(member.target)).startswith("_"):
            default = f" = {ast.unparse(member.value)}" if _is_plain(member.value) else ""
            described = isinstance(after, ast.Expr) and isinstance(after.value, ast.Constant)
            kind = ast.unparse(member.annotation).strip("'")
            yield _item(f"{name}: {kind}{default}", after.value.value if described else "")
        elif isinstance(member, ast.FunctionDef) and (member.name == "__init__" or member.name[0] != "_"):
            is_property = any("property" in ast.unparse(it) for it in member.decorator_list)
            text, arguments, _ = docstring_parts(member)
            if text or member.name != "summary":
                yield _item(
                    member.name if is_property else _signature(member).replace("__init__", node.name), text
                )
                yield from (f"  {_item(*argument)}" for argument in arguments.items())


def _is_plain(value: ast.expr | None) -> bool:
    return value is not None and not isinstance(value, ast.Call)


def _item(code: str, text: str) -> str:
    return f"- `{code}`" + (f": {' '.join(text.split())}" if text else "")


def _entry(path: str, thing: Any) -> str:
    package, _, name = path.rpartition(".")
    parts = [f"### {name}", f"In `{package}`."]
    if inspect.ismodule(thing):
        parts.append(inspect.getdoc(thing))
    elif isinstance(node := definition(thing), ast.ClassDef):
        parts += [_prose(node), "\n".join(_members(node))]
    else:
        signature = textwrap.fill(_signature(node), 110, subsequent_indent="    ", break_on_hyphens=False)
        parts += [f"```text\n{signature}\n```", _prose(node)]
    return "\n\n".join(filter(None, parts))


def page() -> str:
    parts: dict[str, dict[str, Any]] = {title: {} for title in PARTS.values()}
    for path, thing in public_objects().items():
        home = thing.__name__ if inspect.ismodule(thing) else thing.__module__
        parts[next(title for prefix, title in PARTS.items() if home.startswith(prefix))][path] = thing
    index, bodies = ["| Part | Names |", "| --- | --- |"], []
    for title, things in filter(lambda part: part[1], parts.items()):
        paths = sorted(things, key=lambda path: (inspect.isclass(things[path]), path.rpartition(".")[2]))
        names = ", ".join(f"`{path.rpartition('.')[2]}`" for path in paths)
        index.append(f"| [{title}](#{title.lower().replace(' ', '-')}) | {names} |")
        bodies += [f"## {title}", *(_entry(path, things[path]) for path in paths)]
    return "\n\n".join([INTRODUCTION.strip(), "\n".join(index), *bodies]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
