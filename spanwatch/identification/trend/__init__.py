"""Learn how a bridge's frequencies move with the weather, and notice when they do something else."""

from spanwatch.identification.trend.monitor import TrendReading, TrendState, correct, observe

__all__ = ["TrendReading", "TrendState", "correct", "observe"]
