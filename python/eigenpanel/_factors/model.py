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
from eigenpanel._common.types import Values
from eigenpanel._data.wide import read_wide
from eigenpanel._factors import completion
from eigenpanel._factors.estimate import principal_components, shrunk_components
from eigenpanel._factors.results import FactorModelResults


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
        shrink: bool = False,
        progress: bool | None = None,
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
            this. The shrunk fit stops when it moves by less than this share of the noise.
        max_iterations : int, optional
            The most rounds of EM, or of the shrunk fit from each of its starts.
        threads : int, optional
            The default follows OMP_NUM_THREADS, else the usable cores. It changes no result.
        shrink : bool, default False
            Whether to penalise the factors and loadings, so that the fit cannot run off in the
            missing cells. Use it when series enter and leave, or when EM warns. The method is this
            project's own, and changes nothing if no cell is missing.
        progress : bool, optional
            Whether to show a progress bar. By default one appears after three seconds.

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
            If the fit does not converge, or EM has run off in the missing cells.
        InferenceWarning
            If the fit is exact, or tied eigenvalues leave the factors undetermined.
        """
        data, count = self._data, self._n_factors
        check_choice("normalization", normalization, ("factors", "loadings"))
        bandwidth = data.read_bandwidth(bandwidth)
        if bandwidth > 0:
            data = data.checked_for_time_order()
        check_number("tolerance", tolerance, "lie strictly between 0 and 1", above=0, below=1)
        max_iterations = check_count("max_iterations", max_iterations, least=1, most=10**12)
        threads, shrink = check_threads(threads), check_flag("shrink", shrink)

        is_shrunk = shrink and count > 0 and data.missing > 0
        estimator = shrunk_components if is_shrunk else principal_components
        fit = estimator(data.values, count, self._standardize, threads, tolerance, max_iterations)
        z, factors, loadings, ridge = fit.z, fit.factors, fit.loadings, fit.ridge
        strengths = np.mean(loadings**2, axis=0)
        shares = strengths * z.size / _core.factors.column_squares(z).sum()
        if normalization == "loadings":
            factors, loadings = factors * np.sqrt(strengths), loadings / np.sqrt(strengths)
            ridge = ridge / strengths if is_shrunk else ridge

        z[np.isnan(data.values)] = np.nan
        residuals = _core.factors.residuals(z, factors, loadings)
        errors = _core.factors.component_errors(
            residuals, factors, loadings, data.positions, bandwidth, is_shrunk, threads
        )
        return FactorModelResults(
            normalization,
            self._standardize,
            bandwidth,
            fit.converged,
            fit.iterations,
            data,
            fit.means,
            fit.scales,
            factors,
            loadings,
            errors.factors,
            errors.loadings,
            errors.common,
            completion.explained_shares(z, residuals),
            shares,
            (*fit.notes, *data.notes),
            shrink,
            tuple(ridge.tolist()),
        )
