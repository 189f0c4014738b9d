"""Bilinear and Takeda oscillators, thousands at a time."""

from spanwatch.numerics.hysteresis.oscillators import Loop, Oscillators, Response, respond

__all__ = ["Loop", "Oscillators", "Response", "respond"]
