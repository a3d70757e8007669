"""Ticks as feeds spell them, and the two ways to read them."""

import json
import random
import struct
from datetime import UTC, datetime, timedelta, timezone

from bubblewatch.schemas.ticks import Tick
from bubblewatch.streaming.wire import Record, Records
from bubblewatch.streaming.worker.reading import decoding
from bubblewatch.streaming.worker.reading.fast_json import Ticks, scan
from bubblewatch.streaming.worker.reading.symbol_names import SymbolNames

TICK = b'{"symbol":"A","ts":1700000000000,"price":2.5}'
REAL_TICK = (
    b'{"type":"trade", "symbol":"B\\u00e9\\/x","ts":"2024-02-29T23:59:59.1234+01:30","price":"10.25e-1",'
    b'"size":12.5,"c":["@",{"k":[null,true,false,{}]},-0.5E+3],"version":1}'
)
_names = SymbolNames()


def records_of(values):
    return Records.of([Record(value, offset, 0) for offset, value in enumerate(values)], len(values))


def decode(values, registry=None):
    return decoding.decode(records_of(values), _names, registry)


def flat(steps):
    """(record, symbol, ts, price) of every tick."""
    return [
        (record, _names.names[symbol], ts, price)
        for it in steps
        if isinstance(it, Ticks)
        for record, symbol, ts, price in zip(it.records, it.symbols, it.ts, it.prices, strict=True)
    ]


def check_against_the_decoder(values):
    """What the short cut takes, it must read as the JSON decoder does. Returns how many records it took."""
    ticks, unusual = scan(records_of(values), _names)
    taken = sorted(set(range(len(values))) - set(unusual.tolist()))
    expected = [(record, it) for record in taken for it in decoding.decode_record(record, values[record])]
    assert [(values[record], it) for record, it in expected if not isinstance(it, Tick)] == []
    assert flat([ticks]) == [(record, it.symbol, it.ts, it.price) for record, it in expected]
    assert [None if size != size else size for size in ticks.sizes.tolist()] == [
        it.size for _, it in expected
    ]
    return len(taken)


def usual_record(rng: random.Random):
    """With the (symbol, ts, price) of each of its ticks."""
    ticks, meant = [], []
    for _ in range(rng.choice([1, 1, 3])):
        symbol = rng.choice(
            ["A", "BTC/USDT", "é€", 'q"\\', "", "SPXW  240119C04750000" * 3, f"S{rng.random()}"]
        )
        ts = rng.randrange(-(10**12), 4 * 10**12)
        price = rng.choice([rng.randrange(1, 10**6), round(rng.uniform(-5, 900), 4), rng.uniform(1e-3, 1e5)])
        moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(
            milliseconds=ts, microseconds=rng.randrange(1000)
        )
        local = moment.astimezone(timezone(timedelta(minutes=rng.randrange(-720, 840))))
        times = [
            ts,
            ts + 0.25,
            local.isoformat(),
            f"{moment:%Y-%m-%d %H:%M:%S.%f}",
            f"{moment:%Y-%m-%dT%H:%M:%S.%f}987Z",
        ]
        fields = {"symbol": symbol, "ts": rng.choice(times), "price": rng.choice([price, str(price)])}
        others = {
            "size": 1e-9,
            "id": 10**25,
            "type": "trade",
            "version": 1,
            "venue": "Börse\n",
            "c": ["@", {"a": None}],
        }
        pairs = [*fields.items(), *rng.sample(sorted(others.items()), rng.randrange(len(others) + 1))]
        ticks.append(dict(rng.sample(pairs, len(pairs))))
        meant.append((symbol, ts, float(price)))
    style = rng.choice([{"separators": (",", ":")}, {}, {"indent": 1}])
    text = json.dumps(ticks[0] if len(ticks) == 1 else ticks, ensure_ascii=rng.random() < 0.5, **style)
    return rng.choice([b"", b"", struct.pack(">bI", 0, 7)]) + text.encode() + rng.choice([b"", b"\n"]), meant


def edits_of(whole):
    """Every cut, and every change, loss or insertion of one byte."""
    edits = [b"", *(bytes([byte]) for byte in range(256))]
    changed = [
        whole[:at] + it + whole[at + gone :] for at in range(len(whole)) for it in edits for gone in (0, 1)
    ]
    return changed + [whole[:at] for at in range(len(whole))]
