"""What users compute from coefficients: combinations, the long run and figures."""
