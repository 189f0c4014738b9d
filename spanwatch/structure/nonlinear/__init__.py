"""Nonlinear models and their response histories in OpenSees."""
