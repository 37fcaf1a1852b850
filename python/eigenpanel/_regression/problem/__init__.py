"""What is fitted: a panel with its effects, made ready for the core."""
