import re
import subprocess
from pathlib import Path

import pytest
import yaml

from tests.requirements import program

ROOT = Path(__file__).parents[2]
FOLDER = ROOT / "deploy" / "prometheus"
RULES = [
    rule for group in yaml.safe_load((FOLDER / "rules.yml").read_text())["groups"] for rule in group["rules"]
]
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
