"""How it is fitted: the checked options of `fit`."""
