"""Multiple imputation of the covariates, by chained equations."""
