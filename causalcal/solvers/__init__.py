"""Penalized fits and searches for terms. They see a design only as columns and sums."""
