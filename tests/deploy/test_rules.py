import re
import subprocess
from pathlib import Path

import pytest
import yaml

from bubblewatch.engine.kinds import KINDS
from tests.requirements import program

ROOT = Path(__file__).parents[2]
FOLDER = ROOT / "deploy" / "prometheus"
RULES = [
    rule for group in yaml.safe_load((FOLDER / "rules.yml").read_text())["groups"] for rule in group["rules"]
]
NOT_FOR_PROMETHEUS = {"possible_split", "suspected_split", "book_summary"}  # they call for no one at once
SUITES = sorted((FOLDER / "tests").glob("*.yml"))


def promtool(*arguments):
    done = subprocess.run([program("promtool"), *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def anchors(page):
    headings = re.findall(r"^#+ (.+)$", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_the_scrape_config_is_valid():
    promtool("check", "config", "--syntax-only", FOLDER / "prometheus.yml")


@pytest.mark.parametrize("suite", SUITES, ids=lambda path: path.stem)
def test_rules_fire_as_specified(suite):
    promtool("test", "rules", suite)


def test_every_rule_is_shown_silent_and_then_firing():
    shown = set()
    for scenario in (scenario for suite in SUITES for scenario in yaml.safe_load(suite.read_text())["tests"]):
        silent = set()
        for check in scenario.get("alert_rule_test", []):
            name, alerts = check["alertname"], check.get("exp_alerts", [])
            if not alerts:
                silent.add(name)
            elif name in silent:
                shown |= {(name, None), *((name, alert["exp_labels"]["severity"]) for alert in alerts)}
    assert {(rule["alert"], rule["labels"].get("severity")) for rule in RULES} <= shown


def test_the_rules_follow_the_table_of_kinds():
    expressions = {rule["alert"]: rule["expr"] for rule in RULES}
    ruled = {kind.name: kind for kind in KINDS.values() if kind.prometheus_alert}
    for name, kind in ruled.items():
        assert re.search(f'kind="{name}"|bubblewatch_{name}', expressions[kind.prometheus_alert]), name
    of_alerts = " ".join(re.findall(r"bubblewatch_(?:episode_active|event_recent)\{.*?\}", str(expressions)))
    assert set(re.findall(r'kind="(\w+)"', of_alerts)) <= ruled.keys()
    beginnings = {kind.name for kind in KINDS.values() if kind.phase in ("opened", "event")}
    assert beginnings - ruled.keys() <= NOT_FOR_PROMETHEUS


def test_rules_and_runbook_entries_match():
    links = {rule["alert"]: rule["annotations"]["runbook_url"] for rule in RULES}
    assert links == {name: f"docs/runbook.md#{name.lower()}" for name in links}
    entries = re.findall(r"^### (\w+)$", (ROOT / "docs" / "runbook.md").read_text(), re.MULTILINE)
    assert sorted(entries) == sorted(links)


@pytest.mark.parametrize("name", ["runbook.md", "deployment.md"])
def test_an_operator_meets_no_dead_link(name):
    page = ROOT / "docs" / name
    links = re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text())
    assert links
    for file, anchor in links:
        target = page.parent / file if file else page
        assert target.exists() and (not anchor or anchor in anchors(target)), f"{file}#{anchor}"
