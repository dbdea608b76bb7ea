"""From a formula and a table to a `Dataset`: its rows, its covariates, and their design."""
