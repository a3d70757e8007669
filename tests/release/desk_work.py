"""What people stored on a desk of release 0.2 or later, and how it shows. This file runs under any release."""

import json
import urllib.request

from tests.release import deployment as plan

POSITIONS = (
    "book,symbol,quantity,multiplier,currency,cost\n"
    "Growth,UP,100,1,USD,90\nGrowth,DOWN,-40,1,USD,110\n<i>Hedge</i>,<b>é</b>,3,50,USD,100\n"
)
LIMITS = '\n[[books.limits]]\nmatch = "Growth"\nmax_gross_exposure = 1000\n'
DECISIONS = [
    {"action": "acknowledge", "symbol": "UP", "note": "=known <b>story</b>", "by": "risk desk"},
    {"action": "mute", "symbol": "<b>é</b>", "seconds": 366 * 86_400, "note": "thin"},
    {"action": "watch", "symbol": "DOWN"},
    {"action": "watch", "symbol": "UP"},
    {"action": "unwatch", "symbol": "UP"},
]
# The folder must not age: symbols would be forgotten, and the open bars closed by the clock.
WATCH_SETTINGS = (
    '[monitor]\nbars = ["1d"]\nidle_expiry = "36500d"\n[worker]\nmark_delay_seconds = 3600\n'
    f"[nightly]\ndraws = 99\n{LIMITS}"
)
WATCH_ARGUMENTS = ["prices.csv", "--positions", "positions.csv", "--config", "settings.toml"]
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def text_of(port, path, body=None):
    data = None if body is None else json.dumps(body).encode()
    with _DIRECT.open(f"http://127.0.0.1:{port}{path}", data, timeout=60) as reply:
        return reply.read().decode()


def asking(port):
    return lambda path, body=None: json.loads(text_of(port, f"/api/{path}", body))


def write_inputs(folder):
    """The files that `watch` is started with."""
    rows = [f"{it['symbol']},{it['ts']},{it['price']}" for it in plan.ticks(0, plan.ARCHIVED)]
    (folder / "prices.csv").write_text("\n".join(["symbol,ts,price", *rows]), encoding="utf-8")
    (folder / "positions.csv").write_text(POSITIONS, encoding="utf-8")
    (folder / "settings.toml").write_text(WATCH_SETTINGS)


def _only(names, items):
    return [{name: item[name] for name in names.split()} for item in items]


def kept(ask):
    """What was stored, as the API gives it. The mute shows only in the audit trail, since it runs out."""
    books, decisions = ask("books"), ask("decisions")
    return {
        "alerts": {it["id"]: it for it in ask("alerts?limit=1000")["items"]},
        "closes": ask("history?symbol=UP&bar=1d")["closes"],
        "positions": _only("symbol quantity", ask("positions?book=Growth&sort=symbol")["items"]),
        "books": sorted(it["name"] for it in books["books"]),
        "book_alerts": _only("id kind book ts", books["alerts"]),
        "acknowledged": decisions["acknowledged"],
        "watchlist": decisions["watchlist"],
        "audit": ask("decisions/audit"),
    }


def assert_kept(now, then, same, but=()):
    """Everything of `then` is in `now`, which may have more: later kinds of alert, and a fuller audit trail."""
    assert [it for id, it in then["alerts"].items() if not same(now["alerts"].get(id, {}), it)] == []
    for name in ("book_alerts", "audit", "acknowledged", "watchlist"):
        assert [it for it in then[name] if not any(same(other, it) for other in now[name])] == [], name
    for name in {"closes", "positions", "books"} - set(but):
        assert same(now[name], then[name]), name
