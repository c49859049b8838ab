"""The last stage: a catalog's tables, from the day totals and the covariates."""
