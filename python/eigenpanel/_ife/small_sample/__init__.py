"""The fit with `small_sample=True`."""
