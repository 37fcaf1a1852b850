"""Least squares with interactive fixed effects."""
