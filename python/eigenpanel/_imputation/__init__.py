"""Fitting some cells to predict the others, for treatment effects and cross-validation."""
