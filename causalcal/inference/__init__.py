"""Pairs of fits, and the estimates, variances and diagnostics that follow from them."""
