"""Common correlated effects."""
