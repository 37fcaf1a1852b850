"""The models: each validates its input, calls the core and labels the result."""
