"""The perturbation series of Moon and Weidner (2009, section 3 and appendix C)."""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from eigenpanel import _core
from eigenpanel._common.checks import check_choice, check_count, check_threads
from eigenpanel._common.types import Array
from eigenpanel._data.matrices import finite_array
from eigenpanel._data.memory import require_memory
from eigenpanel._errors import EstimationError, InputError
from eigenpanel._series.quadratic import QuadraticApproximation, warn_outside_radius

_MAX_ORDER = 1000
Value = TypeVar("Value", float, Array)


class PerturbationSeries:
    """Principal components of `loadings @ factors.T + p`, as power series in the (N, T) matrix `p`.

    In a regression `p = errors - (beta - beta0) . x`. A method with an `order` adds up the terms of
    degree 0 to `order`, and warns if `p` lies outside `radius`. Frames are read by position.

    Parameters
    ----------
    loadings : array_like
        (N, R), of full column rank; a vector if R = 1.
    factors : array_like
        (T, R), likewise. Only its product with the loadings matters.
    threads : int, optional
        The default follows OMP_NUM_THREADS, else the usable cores. It changes no result.

    Raises
    ------
    InputError
        If the two do not have the same number of independent columns.

    Examples
    --------
    >>> import eigenpanel as ep, numpy as np
    >>> rng = np.random.default_rng(0)
    >>> series = ep.PerturbationSeries(rng.normal(size=(100, 2)), rng.normal(size=(50, 2)))
    >>> errors = 0.3 * rng.normal(size=(100, 50))
    >>> value, bound = series.objective(errors, 8), series.remainder_bound(errors, 8)
    """

    def __init__(
        self, loadings: ArrayLike, factors: ArrayLike, *, threads: int | None = None
    ) -> None:
        left, right = _columns("loadings", loadings), _columns("factors", factors)
        if left.shape[1] != right.shape[1]:
            raise InputError(
                f"loadings must be (N, R) and factors (T, R), not {left.shape} and {right.shape}"
            )
        self._threads = None if threads is None else check_threads(threads)
        self._shape = len(left), len(right)
        self._rank = left.shape[1]
        self._root = math.sqrt(len(left) * len(right))
        self._base = _core.expansion.decompose(left, right)
        self._strengths = self._base[1] / self._root  # from d_max down to d_min of (C.1)

    def __repr__(self) -> str:
        n, t = self._shape
        return f"PerturbationSeries(N={n}, T={t}, R={self._rank}, radius={self.radius:.4g})"

    @property
    def radius(self) -> float:
        """The r0 of (C.2): every series converges if `norm(p, 2) / sqrt(NT)` is below it."""
        if self._rank == 0:
            return math.inf
        high, low = self._strengths[[0, -1]]
        return float(1 / (4 * high / low / low + 1 / (2 * high)))

    def objective(self, p: ArrayLike, order: int) -> float:
        """The mean squared residual after R principal components. It starts at order 2.

        Parameters
        ----------
        p : array_like
            The perturbation, (N, T).
        order : int
            The highest degree in the sum.

        Returns
        -------
        float
            The sum of the terms of degree 0 to `order`.

        Raises
        ------
        EstimationError
            If the sum overflows.

        Warns
        -----
        InferenceWarning
            If `p` lies outside `radius`.
        """
        return self._partial_sum(_core.expansion.objective, p, order)

    def loading_projector(self, p: ArrayLike, order: int) -> Array:
        """M_lambda, (N, N), which projects the estimated loadings out.

        Parameters
        ----------
        p : array_like
            The perturbation, (N, T).
        order : int
            The highest degree in the sum.

        Returns
        -------
        ndarray
            The sum of the terms of degree 0 to `order`.

        Raises
        ------
        EstimationError
            If the sum overflows.

        Warns
        -----
        InferenceWarning
            If `p` lies outside `radius`.
        """
        _check_projector_fits(self._shape[0])
        return self._partial_sum(_core.expansion.loading_projector, p, order)

    def factor_projector(self, p: ArrayLike, order: int) -> Array:
        """M_f, (T, T), which projects the estimated factors out.

        Parameters
        ----------
        p : array_like
            The perturbation, (N, T).
        order : int
            The highest degree in the sum.

        Returns
        -------
        ndarray
            The sum of the terms of degree 0 to `order`.

        Raises
        ------
        EstimationError
            If the sum overflows.

        Warns
        -----
        InferenceWarning
            If `p` lies outside `radius`.
        """
        _check_projector_fits(self._shape[1])
        return self._partial_sum(_core.expansion.factor_projector, p, order)

    def residuals(self, p: ArrayLike, order: int) -> Array:
        """What R principal components leave, (N, T). It starts at order 1.

        Parameters
        ----------
        p : array_like
            The perturbation, (N, T).
        order : int
            The highest degree in the sum.

        Returns
        -------
        ndarray
            The sum of the terms of degree 0 to `order`.

        Raises
        ------
        EstimationError
            If the sum overflows.

        Warns
        -----
        InferenceWarning
            If `p` lies outside `radius`.
        """
        return self._partial_sum(_core.expansion.residuals, p, order)

    def remainder_bound(self, p: ArrayLike, order: int, *, of: str = "objective") -> float:
        """A bound on the error of stopping at `order`, rounding aside.

        Parameters
        ----------
        p : array_like
            The perturbation, (N, T).
        order : int
            The highest degree in the sum.
        of : str, default "objective"
            Or "loading_projector", "factor_projector" or "residuals", whose errors are measured in
            the spectral norm.

        Returns
        -------
        float
            The bound, which is infinite outside `radius`.

        Warns
        -----
        InferenceWarning
            If `p` lies outside `radius`.
        """
        check_choice("of", of, ("objective", "loading_projector", "factor_projector", "residuals"))
        order = check_count("order", order, most=_MAX_ORDER)
        size = self._size(self._panel("p", p))
        warn_outside_radius(size, self.radius)
        if size >= self.radius:
            return math.inf
        if self._rank == 0:  # the series are p itself, its mean square and the identity
            if of == "objective" and order < 2:
                return min(self._shape) * size**2
            return self._root * size if of == "residuals" and order == 0 else 0.0

        high, low = self._strengths[[0, -1]]
        gamma, alpha = size / self.radius, 16 * (high / low) * (size / low)  # (C.19), (C.14)
        # Cauchy's estimate. On the disc of radius r0 the projectors have norms below 2, and the
        # residuals below sqrt(NT) d_min; for the objective it is (C.18), on the shorter side.
        cauchy = gamma ** (order + 1) / (1 - gamma)
        counted = (order + 1) * alpha ** (order + 1) / 2 / (1 - alpha) ** 2 if alpha < 1 else np.inf
        if of == "residuals":
            return float(self._root * low * cauchy)
        if of != "objective":
            return float(min(counted, 2 * cauchy))  # the first is (C.16)
        dimension_free = self._rank * counted if order >= 2 else np.inf  # (C.13)
        return float(low**2 * min(dimension_free, (min(self._shape) - self._rank) * cauchy / 4))

    def coefficient(self, *matrices: ArrayLike) -> float:
        """The symmetrised coefficient L^(g) of (C.5), for g matrices of shape (N, T).

        It is linear in each, and the objective's term of order g is `coefficient(p, ..., p) / NT`.

        Parameters
        ----------
        *matrices : array_like
            The g matrices, in any order.

        Returns
        -------
        float
            The coefficient.

        Raises
        ------
        EstimationError
            If the sum overflows.
        """
        check_count("the number of matrices", len(matrices), least=1, most=_MAX_ORDER)
        distinct: list[Array] = []
        powers: list[int] = []
        for position, given in enumerate(matrices, start=1):
            matrix = self._panel(f"matrix {position}", given)
            same = next(
                (i for i, seen in enumerate(distinct) if np.array_equal(seen, matrix)), None
            )
            if same is None:
                distinct.append(matrix)
                powers.append(1)
            else:
                powers[same] += 1
        threads = check_threads(self._threads)
        return _finite(_core.expansion.coefficient(self._base, np.stack(distinct), powers, threads))

    def quadratic(self, x: ArrayLike, errors: ArrayLike) -> QuadraticApproximation:
        """The objective's quadratic approximation in `beta - beta0`.

        Parameters
        ----------
        x : array_like
            The regressors, (K, N, T), or (N, T) for one.
        errors : array_like
            The errors, (N, T).

        Returns
        -------
        QuadraticApproximation
            Its terms `W`, `C1` and `C2`, its `minimizer` and its `objective`.

        Raises
        ------
        InputError
            If a shape does not match that of the panel.
        """
        noise, regressors = self._panel("errors", errors), finite_array("x", x)
        if regressors.ndim > 3 or regressors.shape[-2:] != self._shape:
            n, t = self._shape
            raise InputError(f"x must have shape (K, {n}, {t}), not {regressors.shape}")
        regressors = regressors.reshape(-1, *self._shape)
        w, c1, c2, objective = _core.expansion.quadratic(
            self._base, regressors, noise, check_threads(self._threads)
        )
        return QuadraticApproximation(
            _w=_finite(w),
            _c1=_finite(c1),
            _c2=_finite(c2),
            _objective=_finite(objective),
            _cells=noise.size,
            _radius=self.radius,
            _error_size=self._size(noise),
            _regressor_sizes=np.array([self._size(regressor) for regressor in regressors]),
        )

    def _panel(self, name: str, value: ArrayLike) -> Array:
        matrix = finite_array(name, value)
        if matrix.shape != self._shape:
            raise InputError(f"{name} must have shape (N, T) = {self._shape}, not {matrix.shape}")
        return matrix

    def _size(self, matrix: Array) -> float:
        return _core.expansion.spectral_norm(matrix, check_threads(self._threads)) / self._root

    def _partial_sum(
        self,
        series: Callable[[tuple[Array, Array, Array], Array, int, int], Value],
        p: ArrayLike,
        order: int,
    ) -> Value:
        order = check_count("order", order, most=_MAX_ORDER)
        matrix = self._panel("p", p)
        warn_outside_radius(self._size(matrix), self.radius)
        return _finite(series(self._base, matrix, order, check_threads(self._threads)))


def _columns(name: str, value: ArrayLike) -> Array:
    matrix = finite_array(name, value)
    if matrix.ndim not in (1, 2) or len(matrix) == 0:
        raise InputError(f"{name} must have a column for each factor, not shape {matrix.shape}")
    return matrix[:, None] if matrix.ndim == 1 else matrix


def _check_projector_fits(size: int) -> None:
    require_memory(
        size**2, f"a {size:,} x {size:,} projector", "the objective and the residuals do without it"
    )


def _finite(value: Value) -> Value:
    if not np.isfinite(value).all():
        raise EstimationError("the series overflowed; use a lower order or smaller matrices")
    return value
