"""The fitted coefficients of capacity, demand and strength models. They are data, in TOML files."""

from spanwatch.reliability.coefficients.files import (
    built_in,
    configured,
    format_coefficients,
    read_coefficients,
)
from spanwatch.reliability.coefficients.model import Coefficients, Values

__all__ = ["Coefficients", "Values", "built_in", "configured", "format_coefficients", "read_coefficients"]
