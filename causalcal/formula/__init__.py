"""Models from formulas. Import `causalcal.formula.api`."""
