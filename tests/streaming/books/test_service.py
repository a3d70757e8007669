"""The keeper alone, and beside another."""

import sys

import httpx

from bubblewatch.schemas.books import Position
from bubblewatch.streaming.standalone.servers import ServerProcess
from tests.batch.risk.markets import walks
from tests.servers import free_port, wait_until
from tests.streaming.books.service import books_of


def test_the_command_watches_limits_with_no_desk(service, tmp_path):
    service.close(walks(days=30))
    service.store.replace([Position("A", 100)])
    config, port = tmp_path / "settings.toml", free_port()
    config.write_text("[[books.limits]]\nmax_gross_exposure = 50")
    flags = ["--config", config, "--redis", service.valkey.url, "--port", str(port)]
    process = ServerProcess([sys.executable, "-m", "bubblewatch.cli", "keeper", *flags], tmp_path / "log")

    def get(path):
        return httpx.get(f"http://127.0.0.1:{port}/{path}", timeout=30, trust_env=False)

    try:
        wait_until(service.alerts, 180)
        wait_until(lambda: get("readyz").status_code == 200, 30)
        assert (
            'bubblewatch_book_limit_breached{book="book",desk="",limit="gross_exposure"} 1'
            in get("metrics").text
        )
        service.valkey.stop()
        wait_until(lambda: "Redis" in get("readyz").text, 60)
        assert (get("readyz").status_code, get("healthz").status_code) == (503, 200)
    finally:
        process.kill()


def test_keepers_with_different_limits_do_not_undo_each_other(service):
    service.close(walks(days=30))
    service.store.replace([Position("A", 100)])
    lax, strict, unset = (
        service.keeper(max_gross_exposure=1e9),
        service.keeper(max_gross_exposure=50),
        service.keeper(),
    )
    for keeper in (lax, strict, unset) * 3:
        books_of(keeper)
    assert service.alerts() == [("book_limit", "book", "gross_exposure")]
    assert lax.books == strict.books == unset.books
