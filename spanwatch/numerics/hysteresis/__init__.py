"""Bilinear and Takeda oscillators. numba is loaded only when `respond` runs compiled."""

from spanwatch.numerics.hysteresis.oscillators import Loop, Oscillators, Response, respond

__all__ = ["Loop", "Oscillators", "Response", "respond"]
