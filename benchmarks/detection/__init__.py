"""The seeded evaluation of the robust monitor: false alerts, delay and power, and real episodes."""
