"""Bayesian linear regression with censored, imperfect and missing data, for one response or two."""
