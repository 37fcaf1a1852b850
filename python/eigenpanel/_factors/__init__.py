"""Factor models for wide data, and the choice of the number of factors."""
