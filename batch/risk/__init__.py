"""The risk of each series and book in a file, by the calculation of the live service, with backtests."""

from bubblewatch.batch.risk.positions import FilePositions, read_positions
from bubblewatch.batch.risk.study import RiskStudy, assess_risk

__all__ = ["FilePositions", "RiskStudy", "assess_risk", "read_positions"]
