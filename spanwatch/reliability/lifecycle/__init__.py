"""Survival, remaining life and the value of repair policies."""

from spanwatch.reliability.lifecycle.outlook import Forecast, forecast

__all__ = ["Forecast", "forecast"]
