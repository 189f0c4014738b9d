"""Radial Sampling over earthquake scenarios: the members of a bridge, and the design of a column."""
