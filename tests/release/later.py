"""What a later release may write: today's readers must take it."""

LATER_ALERT = {
    "id": "f" * 24,
    "kind": "short_squeeze",
    "severity": "emergency",
    "direction": "sideways",
    "outcome": "halted",
    "detectors": [{"name": "borrow", "statistic": 2.0, "boundary": 1.0, "direction": "both", "unit": "days"}],
    "message": "shorts are being squeezed",
    "borrow_fee": 0.4,
}
