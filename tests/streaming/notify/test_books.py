"""What a book's messages are called, whatever was waiting."""

import msgspec
import pytest

from bubblewatch.schemas.books import BookAlert, BookKeys

GROSS = {"name": "gross_exposure"}
CLEARED = {"kind": "book_limit_cleared", "severity": "info"}


@pytest.mark.parametrize(
    ("waiting", "title"),
    [
        ([{}, GROSS, CLEARED | {"still_breached": ("gross_exposure",)}], "over limit"),
        ([CLEARED | {"still_breached": ("gross_exposure",)}], "still over limit on gross exposure"),
        ([{}, GROSS, CLEARED | {"still_breached": ("gross_exposure",)}, CLEARED | GROSS], "within limit"),
        ([CLEARED | {"limit": None}], "limit removed"),
        ([{"kind": "book_summary", "severity": "info", "message": "one\ntwo"}], "daily summary"),
    ],
)
def test_the_title_tells_how_the_book_stands_now(desk, waiting, title):
    desk.notifier()
    for number, changes in enumerate(waiting):
        fields = {
            "kind": "book_limit",
            "severity": "critical",
            "name": "day_loss",
            "message": "text",
            "limit": 1,
        }
        alert = BookAlert(
            id=str(number),
            book="Macro",
            ts=desk.clock(),
            figure=2,
            currency="USD",
            desk="",
            notes=("Mind.",),
            **fields | changes,
        )
        desk.client.xadd(BookKeys("b").alerts, {"alert": msgspec.json.encode(alert)})
    desk.wait(2)
    assert (
        desk.hook.titles == [f"Macro: {title}"] and "\nCaution: Mind.\n" in desk.hook.messages[0]["message"]
    )
