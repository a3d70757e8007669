import json
import re
import signal
import subprocess
import sys
import urllib.request
from pathlib import Path

from tests.requirements import program
from tests.servers import free_port, wait_until

README = Path(__file__).parents[2] / "README.md"


def parents():
    listing = subprocess.run(
        [program("ps"), "-axo", "pid=,ppid="], capture_output=True, text=True, check=True
    )
    return dict(map(int, line.split()) for line in listing.stdout.splitlines())


def scrape(port, path="metrics"):
    with urllib.request.urlopen(f"http://127.0.0.1:{port}/{path}") as reply:
        return reply.read().decode()


def test_the_demo_shows_it_all_and_ctrl_c_leaves_nothing_behind(tmp_path, monkeypatch):
    scratch, log, port = tmp_path / "scratch", tmp_path / "output", free_port()
    scratch.mkdir()
    monkeypatch.setenv("TMPDIR", str(scratch))
    command = [sys.executable, "-m", "bubblewatch.cli", "demo", "--port", str(port), "--seconds", "1"]
    with (
        log.open("w") as output,
        subprocess.Popen(command, cwd=tmp_path, stdout=output, stderr=output) as demo,
    ):
        try:
            wait_until(lambda: "until Ctrl-C" in log.read_text() or demo.poll() is not None, 280, "the demo")
            assert demo.poll() is None, log.read_text()
            wait_until(lambda: "bubblewatch_nightly_success 1" in scrape(port), 30, "the desk to see the run")
            metrics = scrape(port)
            symbols = json.loads(scrape(port, "api/symbols?bar=1d"))["items"]
            servers = {pid for pid, parent in parents().items() if parent == demo.pid}
        finally:
            demo.send_signal(signal.SIGINT)
        assert demo.wait(60) == 0
    assert len(servers) >= 2 and not servers & parents().keys() and not list(scratch.iterdir())

    printed = log.read_text()
    assert "Traceback" not in printed
    assert re.search(r"2008-1\d-\d\d .* Group Markets .*: broad sell-off, ", printed)
    bars = {it["symbol"]: it["bars"] for it in symbols}
    assert bars == {"NASDAQ": 5031, "SP500": 5031, "WTI": 8321, "NASDAQ/SP500": 5031}
    ticks = float(re.search(r"(?m)^bubblewatch_ticks_total (.*)", metrics)[1])
    assert 0 <= ticks - 18383 <= bars["NASDAQ/SP500"]  # the ratio's first closes come as history
    assert 'bubblewatch_epm{bar="1d",symbol="NASDAQ"}' in metrics
    assert json.loads((tmp_path / "demo-report" / "results.json").read_text())["findings"] == []
    assert Path(re.search(r"Report: (.*)", printed)[1]).is_file()
    shown = re.findall(r"(?m)^\d{4}-\d\d-\d\d  .*", README.read_text())
    assert shown and set(shown) <= set(printed.splitlines()), "the README must show the demo's real output"
