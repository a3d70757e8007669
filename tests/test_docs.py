"""The README and docs/: their commands run, their links lead somewhere, and their settings are all there."""

import dataclasses
import os
import re
import shlex
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from bubblewatch.engine import Settings
from bubblewatch.schemas import settings as sections
from bubblewatch.streaming.standalone.servers import (
    ServerProcess,
    embedded_broker,
    embedded_valkey,
    free_port,
)
from tests.servers import wait_until

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EVALUATIONS = sorted((ROOT / "docs" / "evaluation").glob("*.md"))
# .ci/run runs these itself: they install the very environment that the tests run in.
SET_UP = re.compile(r"(?m)^(make|pip) .*$")


def script_of(page):
    """Its sh and python blocks in order. Python blocks that follow one another share their variables."""
    steps = []
    for language, code in re.findall(r"(?ms)^```(sh|python)\n(.*?)^```$", page.read_text(encoding="utf-8")):
        if language == "python" and steps and steps[-1][0] == "python":
            steps[-1][1] += code
        else:
            steps.append([language, code])
    return "".join(
        f"python -c {shlex.quote(code)}\n" if kind == "python" else SET_UP.sub("", code)
        for kind, code in steps
    )


@pytest.mark.parametrize(
    "page", [page for page in PAGES if script_of(page).strip()], ids=lambda page: page.name
)
def test_the_commands_of_a_page_run(page, tmp_path, monkeypatch):
    script, folder, done = script_of(page), tmp_path / "empty", tmp_path / "done"
    folder.mkdir()
    monkeypatch.chdir(folder)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    with ExitStack() as running:
        if re.search(r"bubblewatch (run|serve)", script):
            monkeypatch.setenv(
                "BUBBLEWATCH_KAFKA", running.enter_context(embedded_broker(tmp_path / "kafka")).address
            )
            monkeypatch.setenv(
                "BUBBLEWATCH_REDIS", running.enter_context(embedded_valkey(tmp_path / "redis")).url
            )
            monkeypatch.setenv("BUBBLEWATCH_WORKER_PORT", str(free_port()))
            monkeypatch.setenv("BUBBLEWATCH_SERVE_PORT", str(free_port()))
        # A command left in the background must still be running at the end.
        ending = f'for job in $started; do kill -0 "$job"; done\ntouch {shlex.quote(str(done))}'
        noted = re.sub(r"(?m) &$", ' & started="$started $!"', script)
        shell = ServerProcess(["bash", "-e", "-c", f"{noted}\n{ending}"], tmp_path / "output")
        running.callback(shell.kill)
        wait_until(lambda: not shell.running, 240, f"the commands of {page.name}")
    assert done.exists(), (tmp_path / "output").read_text()[-3000:]


@pytest.mark.parametrize("page", PAGES + EVALUATIONS, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)", page.read_text(encoding="utf-8")
    ):
        path = page.parent / target if target else page
        assert path.exists(), target
        headings = re.findall(r"(?m)^#+ (.*)", path.read_text(encoding="utf-8")) if anchor else []
        assert not anchor or anchor in [
            re.sub(r"[^\w -]", "", it.lower()).replace(" ", "-") for it in headings
        ]


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in PAGES[0].read_text()] == []


def test_every_setting_is_documented():
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    names = [spec.name for spec in dataclasses.fields(Settings) if spec.name != "symbols"]
    kinds = set(sections.Section.__subclasses__()) - {sections.ServiceSettings}
    names += [name for kind in kinds for name in kind.__struct_fields__]
    assert [name for name in names if not re.search(rf"[`._]{name}`|_{name.upper()}`", text)] == []
