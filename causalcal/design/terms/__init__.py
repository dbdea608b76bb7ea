"""Formulas, and the terms that they name. Only this folder knows Patsy."""
