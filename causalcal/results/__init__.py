"""Labelled results, their summaries, and saving."""
