"""Penalized fits: losses, solvers, paths and cross-validation, on arrays only."""
