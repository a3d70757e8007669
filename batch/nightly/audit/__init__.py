"""The exact replay of archived bars, and the rate of alerts."""
