"""The parts of `bench/replicate.py`."""
