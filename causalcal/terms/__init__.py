"""Formulas: their terms, and the values of their factors. Only this knows Patsy."""
