"""The approximate factor model, by principal components."""

from collections.abc import Hashable

import numpy as np

from eigenpanel import _core
from eigenpanel._common.checks import (
    check_choice,
    check_count,
    check_flag,
    check_number,
    check_threads,
)
from eigenpanel._common.progress import shows_progress
from eigenpanel._common.types import Array, Values
from eigenpanel._data.wide import read_wide
from eigenpanel._errors import InferenceWarning, warn
from eigenpanel._factors import completion
from eigenpanel._factors.bandwidth import read_bandwidth
from eigenpanel._factors.results import FactorModelResults

_TIE = 1e-9
_EXACT_FIT = 1e-24


class FactorModel:
    """A factor model of many series, estimated by principal components.

    Series i in period t is `x_it = mean_i + loading_i'factor_t + e_it`.

    Parameters
    ----------
    data : array_like or DataFrame
        An array, or a pandas or polars frame, with periods in rows and series in columns. NaN marks
        a missing cell.
    n_factors : int
        The number of factors, which may be 0. `select_factors` helps to choose it.
    standardize : bool, default True
        Whether to divide each series by its standard deviation. Means are always removed.
    time : label, optional
        A column that labels the periods; by default the index does.

    Raises
    ------
    InputError
        If the data is unusable, or too small for so many factors.

    Warns
    -----
    DataWarning
        If series or periods are dropped for having too few values.

    Examples
    --------
    >>> import eigenpanel as ep, numpy as np
    >>> wide = ep.simulate.BaiNg2002(60, 120, n_factors=2)(np.random.default_rng(0)).y.T
    >>> ep.FactorModel(wide, n_factors=2).fit().factors.shape
    (120, 2)
    """

    def __init__(
        self,
        data: Values,
        *,
        n_factors: int,
        standardize: bool = True,
        time: Hashable | None = None,
    ) -> None:
        self._standardize = check_flag("standardize", standardize)
        wide = read_wide(data, time=time)
        self._n_factors = check_count("n_factors", n_factors, most=wide.rank - 1)
        self._data = wide.without_sparse(self._n_factors)

    @shows_progress("Fit")
    def fit(
        self,
        *,
        normalization: str = "factors",
        bandwidth: int | None = None,
        tolerance: float = completion.TOLERANCE,
        max_iterations: int = completion.MAX_ITERATIONS,
        threads: int | None = None,
    ) -> FactorModelResults:
        """Estimate the factors, the loadings and their standard errors.

        Parameters
        ----------
        normalization : {"factors", "loadings"}, default "factors"
            The first gives F'F/T = I, and the second L'L/N = I.
        bandwidth : int, optional
            Lags of serial correlation in the Bartlett kernel of the loadings' standard errors. The
            default is floor(4 (T/100)^(2/9)); 0 allows heteroskedasticity only.
        tolerance : float, optional
            EM, which fills missing cells, stops when none moves by more standard deviations than
            this.
        max_iterations : int, optional
            The most rounds of EM.
        threads : int, optional
            The default follows OMP_NUM_THREADS, else the usable cores. It changes no result.

        Returns
        -------
        FactorModelResults
            The estimates and their standard errors.

        Raises
        ------
        InputError
            If an option is unusable.

        Warns
        -----
        ConvergenceWarning
            If EM does not converge.
        InferenceWarning
            If the fit is exact, or tied eigenvalues leave the factors undetermined.
        """
        data, count = self._data, self._n_factors
        check_choice("normalization", normalization, ("factors", "loadings"))
        bandwidth = read_bandwidth(bandwidth, data)
        if bandwidth > 0:
            data = data.checked_for_time_order()
        check_number("tolerance", tolerance, "lie strictly between 0 and 1", above=0, below=1)
        max_iterations = check_count("max_iterations", max_iterations, least=1, most=10**12)
        threads = check_threads(threads)

        filled = completion.complete(
            data.values, count, self._standardize, threads, tolerance, max_iterations
        )
        z, means, scales = _core.factors.standardize(filled.values, self._standardize)
        factors, loadings, eigenvalues = _core.factors.principal_components(z, count, threads)
        shares = eigenvalues[:count] * z.size / _core.factors.column_squares(z).sum()
        doubts = _doubts(eigenvalues, count)
        for doubt in doubts:
            warn(doubt, InferenceWarning)
        if normalization == "loadings":
            lengths = np.sqrt(np.mean(loadings**2, axis=0))
            factors, loadings = factors * lengths, loadings / lengths

        z[np.isnan(data.values)] = np.nan
        residuals = _core.factors.residuals(z, factors, loadings)
        errors = _core.factors.component_errors(
            residuals, factors, loadings, data.positions, bandwidth, threads
        )
        return FactorModelResults(
            normalization,
            self._standardize,
            bandwidth,
            filled.converged,
            filled.iterations,
            data,
            means,
            scales,
            factors,
            loadings,
            errors.factors,
            errors.loadings,
            errors.common,
            completion.explained_shares(z, residuals),
            shares,
            (*doubts, *data.notes, *completion.notes_on(filled)),
        )


def _doubts(eigenvalues: Array, count: int) -> list[str]:
    if eigenvalues[count] <= _EXACT_FIT * eigenvalues[0]:
        return [f"The fit is exact with {count} factors, so the standard errors are zero."]
    tied = np.flatnonzero(eigenvalues[1 : count + 1] >= (1 - _TIE) * eigenvalues[:count]) + 1
    if not tied.size:
        return []
    last = tied[-1]
    unknown = "the common component is" if last == count else "those two factors are"
    return [f"Eigenvalues {last} and {last + 1} are tied, so {unknown} not unique."]
