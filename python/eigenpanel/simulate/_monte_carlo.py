"""An estimator applied to many samples of a design."""

from collections.abc import Callable, Hashable, Mapping
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from eigenpanel._common.replicate import replicate
from eigenpanel._errors import EstimationError, InputError
from eigenpanel.simulate._results import MonteCarloResults

Drawn = TypeVar("Drawn")


def monte_carlo(
    design: Callable[[np.random.Generator], Drawn],
    estimator: Callable[[Drawn], object],
    reps: int,
    *,
    seed: int = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
    first: int = 0,
) -> MonteCarloResults:
    """Apply `estimator` to `reps` samples of `design`.

    Parameters
    ----------
    design : callable
        Takes a NumPy generator and returns a sample, of any type.
    estimator : callable
        Takes the sample and returns a number, an array, a Series, a fitted result with `params`, or
        a dict of those.
    reps : int
        The number of replications.
    seed : int, default 0
        Each replication's generator is spawned from it, so the draws do not depend on the workers.
    n_jobs : int, optional
        As in joblib. By default there is one process, unless `joblib.parallel_config` says
        otherwise.
    progress : bool, optional
        Whether to show a progress bar; by default once the run has taken three seconds.
    first : int, default 0
        The number of the first replication. `first=1000` continues a run of 1,000.

    Returns
    -------
    MonteCarloResults
        The draws and their moments, with any failures and warnings counted.

    Raises
    ------
    InputError
        If `design` or `estimator` is not a function.

    Examples
    --------
    >>> import eigenpanel as ep
    >>> def estimator(sample):
    ...     return ep.InteractiveFE.from_arrays(sample.y, sample.x, n_factors=1).fit()
    >>> design = ep.simulate.MoonWeidner2017(100, 20, rho=0.3)
    >>> bias = ep.simulate.monte_carlo(design, estimator, 50).statistics(truth=0.3)["bias"]
    """
    for name, function in ("design", design), ("estimator", estimator):
        if not callable(function):
            raise InputError(f"{name} must be a function, not a {type(function).__name__}")
    run = replicate(
        partial(_estimate_once, design, estimator),
        reps,
        seed=seed,
        n_jobs=n_jobs,
        progress=progress,
        description="Monte Carlo",
        first=first,
    )
    index = pd.Index(list(run.values), name="replication")
    return MonteCarloResults(
        _draws=pd.DataFrame(list(run.values.values()), index=index),
        _failures=run.failures,
        _warning_counts=dict(run.warning_counts),
        _notes=run.notes(),
        seed=int(seed),
    )


def _estimate_once(
    design: Callable[[np.random.Generator], Drawn],
    estimator: Callable[[Drawn], object],
    rng: np.random.Generator,
) -> dict[Hashable, float]:
    """Only numbers leave the worker: a fitted result may hold its whole panel."""
    numbers = _named_numbers(estimator(design(rng)))
    if not np.isfinite(list(numbers.values())).any():
        raise EstimationError("the estimator returned no finite number")
    return numbers


def _named_numbers(value: Any, name: Hashable = None) -> dict[Hashable, float]:
    """Flatten `value`. The parts of something named "fls" become "fls.x1", "fls.x2" and so on."""
    if not isinstance(value, pd.Series | pd.DataFrame):  # where `params` could be a label
        value = getattr(value, "params", value)
    if isinstance(value, Mapping | pd.Series | pd.DataFrame):
        parts = value.items()
    elif isinstance(value, list | tuple) or np.ndim(value) > 0:
        parts = enumerate(value)
    elif np.asarray(value).dtype.kind in "biuf":
        return {"estimate" if name is None else name: float(value)}
    else:
        raise InputError(
            "the estimator must return a number, an array, a Series, a fitted result or a dict of "
            f"those, not a {type(value).__name__}"
        )
    numbers: dict[Hashable, float] = {}
    for key, part in parts:
        found = _named_numbers(part, key if name is None else f"{name}.{key}")
        if repeated := found.keys() & numbers.keys():
            raise InputError(f"the estimator returned two values named {repeated.pop()!r}")
        numbers |= found
    return numbers
