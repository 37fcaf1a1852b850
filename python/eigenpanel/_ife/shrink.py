"""What `shrink=True` can serve, and when a fit needs it."""

from eigenpanel._errors import ConvergenceWarning, InferenceWarning, InputError
from eigenpanel._regression.inference.doubts import Doubt, describe_run_off, search_doubts
from eigenpanel._regression.options.fit import FitOptions
from eigenpanel._regression.problem.problem import Problem
from eigenpanel._regression.problem.solution import Solution

_IDLE_FACTOR = (
    "A factor has shrunk to nothing, because the entities have too few cells for so many, so the "
    "bias correction and the standard errors are unreliable. Use fewer factors."
)


def shrink_obstacle(problem: Problem, rank: int, options: FitOptions) -> str | None:
    """Why the shrunk fit cannot serve this model, if it cannot."""
    if rank == 0 or problem.panel.balanced:  # it is least squares
        return None
    if problem.effects.other:
        return "does not support other_effects; put those categories in the formula, as C(...)"
    if options.lower is not None:
        return "does not support bounds or inequalities, since its slopes minimise nothing"
    return None


def minimum_doubts(problem: Problem, solution: Solution, options: FitOptions) -> list[Doubt]:
    """The doubts about the search, with `shrink=True` as the remedy where it is one."""
    if solution.has_idle_factor:
        return [*search_doubts(problem, solution), (_IDLE_FACTOR, InferenceWarning)]
    if not solution.factors_run_off or solution.is_exact or solution.ending == "diverged":
        return search_doubts(problem, solution)
    if obstacle := shrink_obstacle(problem, solution.factors.shape[1], options):
        remedy = f"Use fewer factors. shrink=True is made for this, but it {obstacle}."
    else:
        remedy = "Use fit(shrink=True), which always has a minimum."
    return [(f"{describe_run_off(solution)} {remedy}", ConvergenceWarning)]


def refuse_shrunk(options: FitOptions, solution: Solution, what: str, instead: str) -> None:
    if options.shrink and solution.loading_ridges is not None:
        raise InputError(
            f"{what} does not support a fit with shrink=True, whose slopes do not minimise a sum "
            f"of squares; use {instead}"
        )
