"""Choosing the number of factors."""

from collections.abc import Hashable, Sequence

import numpy as np

from eigenpanel import _core
from eigenpanel._common.checks import check_count, check_flag, check_threads
from eigenpanel._common.progress import shows_progress
from eigenpanel._common.types import Array, Values
from eigenpanel._data.wide import read_wide
from eigenpanel._errors import DataWarning, InferenceWarning, InputError, warn
from eigenpanel._factors.completion import Completion, complete, notes_on
from eigenpanel._factors.selection_results import CRITERIA, FactorSelection

_GRAM_RESOLUTION = 8 * float(np.finfo(float).eps)
_MISSING_SHARE_THAT_MATTERS = 0.1
_EDGE_WINDOW = 5  # ED regresses on this many eigenvalues beyond its count


def check_max_factors(max_factors: object, rank: int) -> int:
    """`rank` is the most eigenvalues that can be positive; one must be left for the noise."""
    if rank < 2:
        raise InputError(
            "the data is too small to choose a number of factors: once means or effects are "
            "removed, at least two series and two periods must be left"
        )
    return check_count("max_factors", max_factors, least=1, most=rank - 1)


def selection_from_eigenvalues(
    eigenvalues: Array,
    n: int,
    t: int,
    max_factors: int,
    *,
    resolution: float = _GRAM_RESOLUTION,
    observed: float = 1,
    resolved: int | None = None,
    notes: Sequence[str] = (),
) -> FactorSelection:
    """Apply the criteria to all min(n, t) eigenvalues of E'E / (NT), largest first.

    Eigenvalues under `resolution` times the largest count as zero. The default suits those of a
    Gram matrix; pass 0 for those of `_core.factors.spectrum(E, max_factors + 5, threads)`, which
    stay accurate when factors dwarf the noise. `observed` is the share of cells that
    count, `resolved` the number of eigenvalues that are known singly if the others only share
    their sum, and `notes` go into the summary.
    """
    values = np.where(eigenvalues > resolution * eigenvalues[0], eigenvalues, 0.0)
    found = _core.factors.criteria(values, n, t, max_factors, observed)
    edge = found
    if resolved is not None and resolved - _EDGE_WINDOW < found.edge_limit and not found.exact:
        edge = _core.factors.criteria(values, n, t, max(resolved - _EDGE_WINDOW, 0), observed)
    choices = {name: (edge if name == "ED" else found).choice(c) for name, c in CRITERIA.items()}
    limits = dict.fromkeys(CRITERIA, max_factors) | {"ED": edge.edge_limit}
    capped = [name for name in CRITERIA if choices[name] == limits[name] and not found.exact]

    doubts = []
    if found.exact:
        doubts.append(f"The fit is exact with {choices['IC1']} factors, so all criteria say that.")
    if at_maximum := [name for name in capped if limits[name] == max_factors]:
        doubts.append(
            f"{', '.join(at_maximum)} chose the most factors searched (max_factors={max_factors}). "
            "Either there are more, or the penalty is too weak for a panel of this size."
        )
    if "ED" in capped and limits["ED"] < max_factors:
        doubts.append(
            f"ED chose the most factors that it could search, {limits['ED']}, so there may be more."
        )
    if resolved is not None and resolved <= max_factors and not found.exact:
        doubts.append(
            f"With these missing cells no more than {resolved} factors can be fitted, so the "
            f"criteria mean little beyond {resolved - 1}. Use a smaller max_factors."
        )
    if not edge.edge_settled:
        doubts.append("ED cycled among several numbers of factors; it reports the largest.")
    for doubt in doubts:
        warn(doubt, InferenceWarning)
    if limits["ED"] < max_factors:
        outcome = f"searched up to {limits['ED']} only" if limits["ED"] else "is not available"
        doubts.append(f"ED needs five more eigenvalues than factors, so it {outcome}.")
    return FactorSelection(
        max_factors,
        (n, t),
        values,
        found.values,
        tuple(choices.values()),
        tuple(name in capped for name in CRITERIA),
        (*doubts, *notes),
    )


def complete_with_unknown_count(
    values: Array, max_factors: int, standardize: bool, threads: int
) -> tuple[Completion, int]:
    """Fill missing cells with as many factors as IC2 finds in the filled data, and say how many.

    The count climbs from zero, since cells filled with too many factors would vouch for them.
    """
    count = 0
    while True:
        filled = complete(values, count, standardize, threads)
        eigenvalues = _eigenvalues_of(filled.values, max_factors, standardize, threads)
        found = _core.factors.criteria(eigenvalues, values.shape[1], len(values), max_factors, 1)
        if (chosen := found.choice(CRITERIA["IC2"])) is None or chosen <= count:
            return filled, count
        count = chosen


@shows_progress("Selection")
def select_factors(
    data: Values,
    max_factors: int,
    *,
    standardize: bool = True,
    time: Hashable | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> FactorSelection:
    """Choose the number of factors in wide data, from 0 to `max_factors`, by ten criteria.

    Missing cells are filled by EM.

    Parameters
    ----------
    data : array_like or DataFrame
        An array, or a pandas or polars frame, with periods in rows and series in columns. NaN marks
        a missing cell.
    max_factors : int
        The largest number to consider.
    standardize : bool, default True
        Whether to divide each series by its standard deviation. Means are always removed.
    time : label, optional
        A column that labels the periods; by default the index does.
    threads : int, optional
        The default follows OMP_NUM_THREADS, else the usable cores. It changes no result.
    progress : bool, optional
        Whether to show a progress bar. By default one appears after three seconds.

    Returns
    -------
    FactorSelection
        Each criterion's choice and values, and the eigenvalues.

    Raises
    ------
    InputError
        If the data is unusable, or too small for `max_factors`.

    Examples
    --------
    >>> import eigenpanel as ep, numpy as np
    >>> wide = ep.simulate.BaiNg2002(60, 120, n_factors=2)(np.random.default_rng(0)).y.T
    >>> print(ep.select_factors(wide, 8).choices["IC2"])
    2
    """
    standardize, threads = check_flag("standardize", standardize), check_threads(threads)
    wide = read_wide(data, time=time, ordered=False)
    max_factors = check_max_factors(max_factors, wide.rank)
    wide = wide.without_sparse(max_factors)
    check_max_factors(max_factors, wide.rank)
    values, notes = wide.values, list(wide.notes)
    if wide.missing:
        filled, count = complete_with_unknown_count(values, max_factors, standardize, threads)
        values = filled.values
        notes.append(f"{wide.missing} missing cells were filled by EM with {count} factors.")
        notes += notes_on(filled)
        if (share := wide.missing / values.size) > _MISSING_SHARE_THAT_MATTERS:
            notes.append(
                f"{share:.0%} of the cells are missing. Filled cells hold no noise, so the "
                "criteria may choose too many factors."
            )
            warn(notes[-1], DataWarning)
    eigenvalues = _eigenvalues_of(values, max_factors, standardize, threads)
    t, n = values.shape
    return selection_from_eigenvalues(eigenvalues, n, t, max_factors, resolution=0, notes=notes)


def _eigenvalues_of(values: Array, max_factors: int, standardize: bool, threads: int) -> Array:
    centred, _, _ = _core.factors.standardize(values, standardize)
    return _core.factors.spectrum(centred, max_factors + 5, threads)
