"""The keeper alone, and beside another."""

import sys

import httpx
import pytest

from bubblewatch.schemas.books import BookKeys, Position
from bubblewatch.schemas.loading import load_settings
from bubblewatch.schemas.sections.books import BookLimits, BookSettings
from bubblewatch.streaming.books.keeper import BookKeeper
from bubblewatch.streaming.books.store import BookStore
from bubblewatch.streaming.connections import UnreachableError
from bubblewatch.streaming.standalone.servers import ServerProcess
from bubblewatch.streaming.worker.output.keeper_alerts import forward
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


def test_a_breach_follows_a_tick_and_reaches_its_own_topic(rig):
    rig.configure(monitor={"bars": ["1d"]}, kafka={"book_alerts_topic": f"books-{rig.settings.kafka.group}"})
    rig.start_worker()
    BookStore(rig.redis, rig.settings.redis.prefix).replace([Position("A", 100)])
    keeper = BookKeeper(rig.settings.redis, BookSettings(limits=(BookLimits(max_day_loss=300),)))
    with keeper.running():
        rig.send(
            [{"symbol": "A", "ts": f"2024-03-0{day}T15:00:00Z", "price": p} for day, p in ((4, 100), (5, 96))]
        )
        wait_until(lambda: rig.redis.get(BookKeys(rig.settings.redis.prefix).forwarded), 240)
    [alert] = rig.read("book_alerts")
    assert (alert["kind"], alert["name"], alert["figure"]) == ("book_limit", "day_loss", 400)
    assert forward(rig.redis, rig.settings) == 0 and all("symbol" in it for it in rig.read("alerts"))


def test_alerts_wait_while_kafka_is_away(service):
    service.close(walks(days=30))
    service.store.replace([Position("A", 100)])
    books_of(service.keeper(max_gross_exposure=50))
    away = {"kafka.servers": f"127.0.0.1:{free_port()}", "kafka.connect_timeout_seconds": 0.2}
    for _ in range(2):
        with pytest.raises(UnreachableError):
            forward(service.client, load_settings(None, {}, away))
