"""Estimates and their covariance. Nothing here knows how they were fitted."""
