"""Losses, solvers, paths and cross-validation, on arrays only."""
