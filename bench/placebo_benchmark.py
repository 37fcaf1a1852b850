"""The published placebo studies: each method's error and coverage, beside those of SDID.

    python bench/placebo_benchmark.py                          # all methods on the first 15 designs
    python bench/placebo_benchmark.py cps basque --samples 50 --methods shrinkage cv
    python bench/placebo_benchmark.py cigar guns               # real outcomes, as they are

It needs the panels of `placebo_studies.py` in EIGENPANEL_DATA. The true effect is always zero.
"""

from measure import describe_machine  # isort: skip

import argparse
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.optimize import nnls

import eigenpanel as ep
from placebo_laws import PANELS, outcome
from placebo_studies import DESIGNS

METHODS = {
    "shrinkage": {},
    "mc": {"method": "mc"},
    "cv": {"n_factors": "cv"},
    "gsynth": {"n_factors": "cv", "method": "gsynth"},
    "two-way": {"n_factors": 0},
}
# The errors of matrix completion in Arkhangelsky, Athey, Hirshberg, Imbens and Wager (2021), over
# those of SDID, from the authors' own file of results.
PUBLISHED_MC = {
    "cps": 0.03456 / 0.02768,
    "cps gun law": 0.03543 / 0.02618,
    "cps abortion": 0.03122 / 0.02342,
    "cps random": 0.03073 / 0.02442,
    "cps hours": 0.18501 / 0.18953,
    "cps unemployment": 0.24668 / 0.19116,
    "penn democracy": 0.05801 / 0.03077,
    "penn education": 0.04855 / 0.02978,
    "penn random": 0.06295 / 0.03732,
}
_SUM_TO_ONE = 1e4  # the weight of that constraint, beside equations of norm one


def convex_weights(candidates: np.ndarray, target: np.ndarray, ridge: float) -> np.ndarray:
    """The convex mix of the rows that is nearest to the target, up to a constant, with a ridge."""
    count = len(candidates)
    misses = (candidates - target).T
    equations = np.vstack([misses - misses.mean(axis=0), np.sqrt(ridge) * np.eye(count)])
    equations = np.vstack([equations / np.linalg.norm(equations), np.full(count, _SUM_TO_ONE)])
    return nnls(equations, np.r_[np.zeros(len(equations) - 1), _SUM_TO_ONE], maxiter=10_000)[0]


def sdid(y: np.ndarray, treated: np.ndarray) -> float:
    """Synthetic difference in differences, for one block of treated cells."""
    entities, periods = treated.any(axis=1), treated.any(axis=0)
    before = y[~entities][:, ~periods]
    noise = np.diff(before).var(ddof=1)
    ridge = np.sqrt(treated.sum()) * noise * before.shape[1]
    by_entity, by_period = entities / entities.sum(), periods / periods.sum()
    by_entity[~entities] = -convex_weights(before, by_entity @ y[:, ~periods], ridge)
    by_period[~periods] = -convex_weights(
        before.T, y[~entities] @ by_period, 1e-12 * noise * len(before)
    )
    return by_entity @ y @ by_period


def samples_of(design: str, count: int, seed: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """In a real outcome, 1, 5 or 10 random entities are treated in the last quarter."""
    if design in DESIGNS:
        yield from DESIGNS[design].samples(count, seed)
        return
    y, rng = outcome(design), np.random.default_rng(seed)
    last = np.arange(y.shape[1]) >= y.shape[1] - y.shape[1] // 4
    for number in range(count):
        yield y, np.outer(rng.permutation(len(y)) < (1, 5, 10)[number % 3], last)


def estimates(y: np.ndarray, treated: np.ndarray, methods: list[str], intervals: list[str]) -> dict:
    warnings.simplefilter("ignore", ep.EigenpanelWarning)
    found = {("SDID", "att"): sdid(y, treated)}
    for name in methods:
        model = ep.Counterfactual.from_arrays(
            y, treatment=treated, entity_effects=True, time_effects=True, **METHODS[name]
        )
        res = model.fit(inference="auto" if name in intervals else None, progress=False)
        lower, upper = res.conf_int()
        found[name, "att"] = res.att
        found[name, "covers"] = np.nan if np.isnan(lower) else float(lower <= 0 <= upper)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "designs", nargs="*", default=list(DESIGNS)[:15], help=", ".join([*DESIGNS, *PANELS])
    )
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--intervals", nargs="*", choices=METHODS, default=list(METHODS))
    parser.add_argument("--samples", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=-1)
    given, ratios = parser.parse_args(), {}
    print(describe_machine())
    print(f"{'design':<20}{'method':<11}{'RMSE':>8}{'over SDID':>11}{'bias':>9}{'covers':>8}")
    for design in given.designs:
        samples = samples_of(design, given.samples, given.seed)
        tasks = (delayed(estimates)(*one, given.methods, given.intervals) for one in samples)
        rows = pd.DataFrame(Parallel(given.jobs)(tasks))
        errors = {
            name: np.sqrt((rows[name, "att"] ** 2).mean()) for name in ["SDID", *given.methods]
        }
        for name, error in errors.items():
            ratios.setdefault(name, []).append(ratio := error / errors["SDID"])
            covers = rows.get((name, "covers"), pd.Series([np.nan])).mean()
            line = (
                f"{design:<20}{name:<11}{error:>8.4f}{ratio:>11.2f}{rows[name, 'att'].mean():>9.4f}"
            )
            line += f"{'' if np.isnan(covers) else format(covers, '.1%'):>8}"
            if name == "mc" and design in PUBLISHED_MC:
                line += f"  published: {PUBLISHED_MC[design]:.2f} of SDID"
            print(line, flush=True)
    for name in given.methods:
        mean, most = np.exp(np.log(ratios[name]).mean()), max(ratios[name])
        print(f"{name}: {mean:.3f} of SDID's RMSE in geometric mean, and at most {most:.2f}")


if __name__ == "__main__":
    main()
