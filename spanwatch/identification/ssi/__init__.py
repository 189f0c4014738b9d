"""Covariance-driven stochastic subspace identification, band by band."""
