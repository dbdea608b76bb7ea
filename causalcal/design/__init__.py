"""The covariates, the design that a formula makes of them, and its recipe for new rows."""
