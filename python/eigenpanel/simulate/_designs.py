"""The data-generating processes of the papers."""

import math
from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass
from numbers import Real

import numpy as np
from numpy.random import Generator

from eigenpanel import _core
from eigenpanel._common.checks import check_choice, check_count, check_number
from eigenpanel._common.types import Array
from eigenpanel._data.memory import require_memory
from eigenpanel._errors import InputError

_PUBLISHED_BURN_IN = 1000


@dataclass(frozen=True, eq=False, kw_only=True)
class Sample:
    """One panel, `y = beta.x + loadings factors' + errors`, with the truth behind it.

    Attributes
    ----------
    y : ndarray
        The outcome, (N, T).
    x : ndarray
        The regressors, (K, N, T).
    beta : ndarray
        The true coefficients, (K,).
    factors : ndarray
        The true factors, (T, R).
    loadings : ndarray
        The true loadings, (N, R).
    instruments : ndarray or None
        (L, N, T) where the regressors are endogenous.
    """

    y: Array
    x: Array
    beta: Array
    factors: Array
    loadings: Array
    instruments: Array | None = None

    @property
    def errors(self) -> Array:
        """What the regressors and the factors leave of `y`, (N, T)."""
        return self.y - np.tensordot(self.beta, self.x, 1) - self.loadings @ self.factors.T


@dataclass(frozen=True)
class _Design(ABC):
    n_entities: int
    n_periods: int

    def __post_init__(self) -> None:
        self._check_count("n_entities", least=1)
        self._check_count("n_periods", least=1)

    def __call__(self, rng: Generator) -> Sample:
        """Draw one sample.

        Parameters
        ----------
        rng : numpy.random.Generator
            The source of randomness.

        Returns
        -------
        Sample
            The panel and its true parameters.

        Raises
        ------
        InputError
            If `rng` is no generator, or the sample would not fit in memory.
        """
        check_generator(rng)
        n, t = self.n_entities, self.n_periods
        width = getattr(self, "n_factors", 1)
        # The outcome, regressors, errors and their temporaries are about eight grids.
        grids = 8 + 2 * getattr(self, "n_instruments", 0)
        require_memory(grids * n * t + (n + t) * width, f"a sample of {n:,} by {t:,}", "draw less")
        return self._draw(rng, n, t)

    @abstractmethod
    def _draw(self, rng: Generator, n: int, t: int) -> Sample: ...

    def _check_count(self, name: str, least: int) -> None:
        object.__setattr__(self, name, check_count(name, getattr(self, name), least=least))

    def _check_stationary(self, name: str) -> None:
        check_number(name, getattr(self, name), "lie strictly between -1 and 1", above=-1, below=1)

    def _check_scale(self, name: str) -> None:
        value = getattr(self, name)
        if not (isinstance(value, Real) and 0 <= float(value) < math.inf):
            raise InputError(f"{name} must be a finite number of at least 0, not {value!r}")


def check_generator(rng: Generator) -> Generator:
    if not isinstance(rng, Generator):
        raise InputError(f"a design takes a generator, np.random.default_rng(0), not {rng!r}")
    return rng


def _core_seed(rng: Generator) -> int:
    return int(rng.integers(2**63))


def _burn_in(rho: float) -> int:
    """The periods after which an AR(1) has forgotten its start, to the last bit."""
    if rho == 0:
        return 1
    return min(math.ceil(-53 / math.log2(abs(rho))), _PUBLISHED_BURN_IN)


def _dynamic_panel(
    rng: Generator, n: int, t: int, rho: float, loadings: Array, factors: Array, errors: str
) -> Array:
    """A starting value and `t` periods of y = rho lag(y) + loadings factors' + errors.

    All but the last `t` rows of `factors` precede the sample. The recursion is linear, so their
    share of the starting value is filtered once and not for each entity.
    """
    if errors == "normal":
        shocks = rng.standard_normal((n, t + 1))
        shocks[:, 0] /= math.sqrt(1 - rho**2)
    else:
        shocks = _core.simulation.student_errors(_core_seed(rng), n, t + 1)
        shocks[:, 0] += rho * _core.simulation.student_burn_in(
            _core_seed(rng), n, rho, len(factors) - t - 1
        )
    common = factors[-t - 1 :].copy()
    common[0] = _core.simulation.autoregress(factors[:-t].T, rho)[:, -1]
    shocks += loadings @ common.T
    return _core.simulation.autoregress(shocks, rho)


@dataclass(frozen=True)
class MoonWeidner2017(_Design):
    """The AR(1) panel of Moon and Weidner (2017, section 7 and tables S.1 to S.11).

    `y = rho lag(y) + loadings factors' + e`, and the one regressor is `lag(y)`. Loadings are N(1,
    1), and each factor is a Gaussian AR(1).

    Parameters
    ----------
    n_entities : int
        N, the number of entities.
    n_periods : int
        T, the number of periods.
    rho : float
        The coefficient of the lag, strictly between -1 and 1.
    n_factors : int, default 1
        The number of factors.
    factor_rho : float, default 0.5
        The autocorrelation of each factor.
    factor_sd : float, default 0.5
        The standard deviation of each factor.
    errors : {"t", "normal"}, default "t"
        The distribution of the errors, t(5) or normal, which have unit variance.

    Examples
    --------
    >>> import eigenpanel as ep, numpy as np
    >>> design = ep.simulate.MoonWeidner2017(100, 20, rho=0.3)
    >>> design(np.random.default_rng(0)).x.shape
    (1, 100, 20)
    """

    _: KW_ONLY
    rho: float
    n_factors: int = 1
    factor_rho: float = 0.5
    factor_sd: float = 0.5
    errors: str = "t"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_stationary("rho")
        self._check_count("n_factors", least=0)
        self._check_stationary("factor_rho")
        self._check_scale("factor_sd")
        check_choice("errors", self.errors, ("t", "normal"))

    def _draw(self, rng: Generator, n: int, t: int) -> Sample:
        loadings = rng.normal(1, 1, (n, self.n_factors))
        shocks = rng.normal(0, self.factor_sd, (self.n_factors, _burn_in(self.rho) + t))
        shocks[:, 1:] *= math.sqrt(1 - self.factor_rho**2)  # the first is a stationary start
        factors = _core.simulation.autoregress(shocks, self.factor_rho).T
        path = _dynamic_panel(rng, n, t, self.rho, loadings, factors, self.errors)
        return Sample(
            y=path[:, 1:].copy(),
            x=path[None, :, :-1].copy(),
            beta=np.array([self.rho], dtype=float),
            factors=factors[-t:].copy(),
            loadings=loadings,
        )


@dataclass(frozen=True)
class MoonWeidner2015(_Design):
    """The static panel of Moon and Weidner (2015, tables IV to VI).

    `y = x + loadings factors' + (v + lag(v)) / sqrt(2)` with two factors, and
    `x = 1 + N(0, 1) + (loadings + c)(factors + lag(factors))'`. Factors are N(0, 1), loadings and
    c are N(1, 1), and v is t(5), with its variance of 5/3.

    Parameters
    ----------
    n_entities : int
        N, the number of entities.
    n_periods : int
        T, the number of periods.

    Examples
    --------
    >>> import eigenpanel as ep, numpy as np
    >>> design = ep.simulate.MoonWeidner2015(100, 20)
    >>> design(np.random.default_rng(0)).x.shape
    (1, 100, 20)
    """

    def _draw(self, rng: Generator, n: int, t: int) -> Sample:
        loadings, c = rng.normal(1, 1, (2, n, 2))
        factors = rng.standard_normal((t + 1, 2))
        x = rng.normal(1, 1, (n, t)) + (loadings + c) @ (factors[1:] + factors[:-1]).T
        v = _core.simulation.student_errors(_core_seed(rng), n, t + 1)
        y = x + loadings @ factors[1:].T + math.sqrt(5 / 6) * (v[:, 1:] + v[:, :-1])
        return Sample(y=y, x=x[None], beta=np.ones(1), factors=factors[1:], loadings=loadings)


@dataclass(frozen=True)
class LeeMoonWeidner2012(_Design):
    """The AR(1) panel with measurement error of Lee, Moon and Weidner (2012, section 4).

    `y* = alpha lag(y*) + loading factor + N(0, 1)` is observed as `y = y* + noise`. Loadings,
    factors and noise are normal with mean 0 and variance 0.4. The regressor `lag(y)` is endogenous;
    the instruments are `lag(y, 2)` to `lag(y, 1 + n_instruments)`.

    Parameters
    ----------
    n_entities : int
        N, the number of entities.
    n_periods : int
        T, the number of periods.
    alpha : float
        The coefficient of the lag, strictly between -1 and 1.
    n_instruments : int, default 1
        The number of instruments.

    Examples
    --------
    >>> import eigenpanel as ep, numpy as np
    >>> design = ep.simulate.LeeMoonWeidner2012(100, 20, alpha=0.5)
    >>> design(np.random.default_rng(0)).instruments.shape
    (1, 100, 20)
    """

    _: KW_ONLY
    alpha: float
    n_instruments: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_stationary("alpha")
        self._check_count("n_instruments", least=1)

    def _draw(self, rng: Generator, n: int, t: int) -> Sample:
        sd, extra = math.sqrt(0.4), self.n_instruments
        loadings = rng.normal(0, sd, (n, 1))
        factors = rng.normal(0, sd, (_burn_in(self.alpha) + t + extra, 1))
        path = _dynamic_panel(rng, n, t + extra, self.alpha, loadings, factors, "normal")
        path += rng.normal(0, sd, path.shape)
        lags = np.stack([path[:, start : start + t] for start in range(extra + 1, -1, -1)])
        return Sample(
            y=lags[0],
            x=lags[1:2],
            beta=np.array([self.alpha], dtype=float),
            factors=factors[-t:].copy(),
            loadings=loadings,
            instruments=lags[2:],
        )


@dataclass(frozen=True)
class Bai2009(_Design):
    """The panel with low-rank regressors of Bai (2009, table I).

    `y = x1 + 3 x2 + 5 + 2 x_i + 4 w_t + l'f + N(0, 4)`, and `x` holds x1, x2, the constant, x_i and
    w_t in that order. There are two factors, and l and f are N(0, 1). x1 and x2 are each
    `1 + l'f + sum(l) + sum(f) + N(0, 1)`, `x_i = sum(l) + N(0, 1)` and `w_t = sum(f) + N(0, 1)`.

    Parameters
    ----------
    n_entities : int
        N, the number of entities.
    n_periods : int
        T, the number of periods.

    Examples
    --------
    >>> import eigenpanel as ep, numpy as np
    >>> design = ep.simulate.Bai2009(100, 20)
    >>> design(np.random.default_rng(0)).x.shape
    (5, 100, 20)
    """

    def _draw(self, rng: Generator, n: int, t: int) -> Sample:
        loadings, factors = rng.standard_normal((n, 2)), rng.standard_normal((t, 2))
        common = loadings @ factors.T
        by_entity, by_period = loadings.sum(axis=1, keepdims=True), factors.sum(axis=1)
        x = np.empty((5, n, t))
        x[:2] = rng.normal(1, 1, (2, n, t)) + (common + by_entity + by_period)
        x[2] = 1
        x[3] = by_entity + rng.standard_normal((n, 1))
        x[4] = by_period + rng.standard_normal(t)
        beta = np.array([1.0, 3.0, 5.0, 2.0, 4.0])
        y = np.einsum("k,knt->nt", beta, x) + common + rng.normal(0, 2, (n, t))
        return Sample(y=y, x=x, beta=beta, factors=factors, loadings=loadings)


@dataclass(frozen=True)
class BaiNg2002(_Design):
    """The pure factor model of Bai and Ng (2002, tables I to III); it has no regressors.

    Factors and loadings are N(0, 1), and the errors are normal. Functions that take wide data want
    `sample.y.T`.

    Parameters
    ----------
    n_entities : int
        N, the number of entities.
    n_periods : int
        T, the number of periods.
    n_factors : int
        The number of factors.
    error_variance : float, optional
        The variance of the errors; by default `n_factors`.

    Examples
    --------
    >>> import eigenpanel as ep, numpy as np
    >>> design = ep.simulate.BaiNg2002(100, 20, n_factors=3)
    >>> design(np.random.default_rng(0)).factors.shape
    (20, 3)
    """

    _: KW_ONLY
    n_factors: int
    error_variance: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_count("n_factors", least=1 if self.error_variance is None else 0)
        if self.error_variance is not None:
            self._check_scale("error_variance")

    def _draw(self, rng: Generator, n: int, t: int) -> Sample:
        variance = self.n_factors if self.error_variance is None else self.error_variance
        loadings = rng.standard_normal((n, self.n_factors))
        factors = rng.standard_normal((t, self.n_factors))
        y = loadings @ factors.T + rng.normal(0, math.sqrt(variance), (n, t))
        return Sample(
            y=y, x=np.empty((0, n, t)), beta=np.empty(0), factors=factors, loadings=loadings
        )
