"""What the regressions share: constructors, options, covariances and results."""
