"""The number of factors for `n_factors="auto"`. It errs upwards: too few bias the coefficients,
and too many only widen the intervals."""

import numpy as np

from eigenpanel._common.checks import check_threads
from eigenpanel._ife.spectrum import signal_and_noise
from eigenpanel._regression.options.fit import FitOptions
from eigenpanel._regression.problem.preparation import most_factors, prepare
from eigenpanel._regression.problem.problem import Problem

_MOST_SEARCHED = 8
_FEWEST = 2
_CLEAR_GAP = 3.0  # a ratio of neighbouring eigenvalues that noise and random walks seldom reach
_SPARE = 2  # entities and periods that are left to the residuals
_ROOM_FOR_A_GAP = 15  # with fewer eigenvalues, those of equally strong factors lie far apart


def choose_rank(whole: Problem, drop_absorbed: bool) -> tuple[int, str]:
    """The number, and a note on how it was chosen."""
    problem = prepare(whole, 0, drop_absorbed, quiet=True)
    (n, t), (free_n, free_t), nobs = problem.panel.shape, problem.free_shape, problem.panel.nobs
    room = min(free_n - n + nobs // t, free_t - t + nobs // n) - _SPARE
    most = max(min(room, most_factors(problem, len(problem.panel.names))), 0)
    if most <= _FEWEST:
        return most, f"n_factors='auto' chose {most}, since so small a panel has no room for more."
    searched = min(_MOST_SEARCHED, most - 1)
    ratios = _eigenvalue_ratios(prepare(whole, searched, drop_absorbed, quiet=True), searched)
    clear = 1 + int(max([ratios.argmax(), *np.flatnonzero(ratios >= _CLEAR_GAP)]))
    note = (
        f"n_factors='auto' chose {clear + 1}: one more than the eigenvalues' ratios suggest, "
        "because too few factors cost more than too many. The rule is eigenpanel's own."
    )
    if room < _ROOM_FOR_A_GAP:
        note += " In so small a panel it can miss some, so compare more in factor_path()."
    return clear + 1, note


def _eigenvalue_ratios(problem: Problem, rank: int) -> np.ndarray:
    """Of each of `rank` eigenvalues of Y - beta.X to the next, or to the noise if that is more."""
    shrink = not (problem.panel.balanced or problem.effects.other)
    solution = problem.solve(rank, FitOptions(search="local", shrink=shrink).request(problem))
    norms = signal_and_noise(problem, solution, check_threads(None))
    norms = np.maximum(norms, max(norms[-1], 1e-7 * norms[0], 1e-150))
    return np.square(norms[:-1] / norms[1:])
