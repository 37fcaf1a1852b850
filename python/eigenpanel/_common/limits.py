"""The largest requests that are accepted. Each lies far above real use; docs/limits.md has them.

A request past one is nearly always a slip, and would run for days or exhaust the memory.
"""

MOST_FORMULA_CHARACTERS = 100_000
MOST_TERMS = 2_000
MOST_VARIABLES_IN_A_TERM = 10
MOST_BASIS_COLUMNS = 1_000  # of one polynomial or spline
MOST_REGRESSORS = 5_000
# With factors, the dummies of one term are refused when they pass both of these.
MOST_DUMMIES, MOST_DUMMY_CELLS = 500, 30_000_000
MOST_REPLICATIONS = 10_000_000
MOST_SWEEPS = 1_000_000_000  # of a Gibbs sampler, over all its chains
MOST_BANDWIDTH = 100_000
MOST_WORKERS = 4_096
