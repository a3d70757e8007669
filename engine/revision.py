"""Which rules the engine follows. Every bar records this, so that the nightly replay knows what it can check."""

# Raise it with any change to what the same ticks and settings give: a threshold, a formula, an order.
# tests/engine/test_revision.py fails until you do. Bars that name no revision have the first.
REVISION = 1
