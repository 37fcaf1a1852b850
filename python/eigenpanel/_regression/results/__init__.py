"""What the results of the regressions have in common."""
