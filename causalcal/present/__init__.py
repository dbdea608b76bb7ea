"""Summaries, tables, figures and reports. They read descriptions, and know no question."""
