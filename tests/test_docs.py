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
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
USER_PAGES = [page for page in PAGES if page.name not in ("api.md", "architecture.md")]
REFERENCE = sorted((DOCS / "reference").glob("*.md"))
EVALUATIONS = sorted((DOCS / "evaluation").glob("*.md"))
WRITTEN = [page for page in PAGES + REFERENCE + EVALUATIONS if page.name != "api.md"]
# As `wc -w` counts them. When a budget is spent, shorten a page before raising it.
WORDS_FOR_USERS = 27_000
WORDS_FOR_A_PAGE = 2_500
# .ci/run runs these itself: they install the very environment that the tests run in.
SET_UP = re.compile(r"(?m)^(make|pip) .*$")


def name_of(page):
    return page.relative_to(ROOT).as_posix().removeprefix("docs/")


def pages_with(pattern):
    return [name_of(page) for page in WRITTEN if re.search(pattern, page.read_text(encoding="utf-8"))]


def anchors_of(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text(encoding="utf-8"))
    return [re.sub(r"[^\w -]", "", it.lower()).replace(" ", "-") for it in headings]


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


@pytest.mark.parametrize("page", [page for page in WRITTEN if script_of(page).strip()], ids=name_of)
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


@pytest.mark.parametrize("page", PAGES + REFERENCE + EVALUATIONS, ids=name_of)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)", page.read_text(encoding="utf-8")
    ):
        path = page.parent / target if target else page
        assert path.exists(), target
        assert not anchor or anchor in anchors_of(path), f"{target}#{anchor}"


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in PAGES[0].read_text()] == []


def test_the_reference_lists_its_pages_and_the_evaluations():
    index = DOCS / "reference" / "README.md"
    targets = re.findall(r"\]\(([^)#]+)", index.read_text(encoding="utf-8"))
    assert {*REFERENCE, *EVALUATIONS} - {(index.parent / it).resolve() for it in targets} == {index}


def test_the_pages_for_users_stay_short():
    words = {name_of(page): len(page.read_text(encoding="utf-8").split()) for page in USER_PAGES}
    assert {name: count for name, count in words.items() if count > WORDS_FOR_A_PAGE} == {}
    assert sum(words.values()) <= WORDS_FOR_USERS


def test_speed_stands_on_one_page_and_is_from_one_machine():
    measured = (
        r"\d (µs|ns)\b|million (ticks )?a second|times (as fast|faster)|\d ms \||EPYC|Xeon|(?m:^#+ Speed)"
    )
    assert pages_with(measured) == ["speed.md"]
    assert len(set(re.findall(r"EPYC|Xeon", (DOCS / "speed.md").read_text(encoding="utf-8")))) == 1


@pytest.mark.parametrize(
    ("pattern", "page"),
    [
        (r"\| small but steady \|", "detection.md"),
        (r"# Corrections to the source", "reference/corrections.md"),
        (r"# Upgrading|# The way back", "upgrading.md"),
        (r"partitioner=", "records.md"),
    ],
)
def test_it_is_said_once(pattern, page):
    assert pages_with(pattern) == [page]


def test_every_setting_is_documented():
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    names = [spec.name for spec in dataclasses.fields(Settings) if spec.name != "symbols"]
    kinds = set(sections.Section.__subclasses__()) - {sections.ServiceSettings}
    names += [name for kind in kinds for name in kind.__struct_fields__]
    assert [name for name in names if not re.search(rf"[`._]{name}`|_{name.upper()}`", text)] == []
