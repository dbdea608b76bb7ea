"""Labelled views of records: tables, summaries and plots."""
