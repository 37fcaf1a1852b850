"""Seeded simulations behind the figures in docs/, other than the published tables."""

import argparse
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from numpy.random import Generator

import eigenpanel as ep
from eigenpanel.simulate import MoonWeidner2017, monte_carlo

Figures = dict[str, float]


def covers(res: ep.InteractiveFEResults | ep.CCEResults, truth: float, **options: str) -> float:
    lower, upper = res.conf_int(**options).iloc[0]
    return float(lower <= truth <= upper)


def proof(rng: Generator, periods: int, r: int) -> Figures:
    sample = MoonWeidner2017(100, periods, rho=0.9)(rng)
    model = ep.InteractiveFE.from_arrays(sample.y, sample.x, n_factors=r)
    res = model.fit()
    grid = np.linspace(-1, 2, 3001)[:, None, None]
    y, x = sample.y, sample.x[0]
    grams = y.T @ y - grid * (x.T @ y + y.T @ x) + grid**2 * (x.T @ x)
    on_grid = np.linalg.eigvalsh(grams)[:, :-r].sum(axis=1).min() / y.size
    return {
        "certified": res.optimization.certified,
        "no worse than the grid": res.objective <= on_grid * (1 + 1e-11),
        "several minima": len(res.optimization.local_minima) > 1,
        "descent from OLS is wrong": model.fit(search="local").objective
        > res.objective * (1 + 1e-6),
    }


def corrections(rng: Generator, periods: int, rho: float, missing: float) -> Figures:
    sample = MoonWeidner2017(100, periods, rho=rho)(rng)
    y = np.where(rng.random(sample.y.shape) < missing, np.nan, sample.y)
    model, figures = ep.InteractiveFE.from_arrays(y, sample.x, n_factors=1), {}
    for correction in (None, "analytic", "jackknife"):
        res = model.fit(bias_correction=correction)
        figures[f"bias, {correction}"] = res.params.item() - rho
        figures[f"coverage, {correction}"] = covers(res, rho)
    return figures


def lost_records(rng: Generator, rho: float, missing: float) -> Figures:
    """Outcomes are missing, and each takes the next period's lag with it."""
    sample = MoonWeidner2017(100, 40, rho=rho)(rng)
    lost = rng.random((100, 41)) < 1 - np.sqrt(1 - missing)
    y, x = np.where(lost[:, 1:], np.nan, sample.y), np.where(lost[:, :-1], np.nan, sample.x)
    res = ep.InteractiveFE.from_arrays(y, x, n_factors=1).fit()
    return {
        "bias, None": res.params_uncorrected.item() - rho,
        "bias, analytic": res.params.item() - rho,
        "coverage, analytic": covers(res, rho),
    }


def boundary(rng: Generator, rho: float) -> Figures:
    sample = MoonWeidner2017(100, 40, rho=rho)(rng)
    res = ep.InteractiveFE.from_arrays(sample.y, sample.x, n_factors=1).fit(bounds={"x1": (0, 1)})
    return {
        "on the bound": res.params.item() == 0,
        "coverage": covers(res, rho),
        "coverage, lr": covers(res, rho, method="lr"),
    }


def inequality(rng: Generator, slack: float) -> Figures:
    """Two lags whose true coefficients sum to 0.6, fitted with a sum of at most 0.6 + `slack`."""
    sample = MoonWeidner2017(100, 41, rho=0.6)(rng)
    y, lags = sample.y[:, 1:], [sample.x[0][:, 1:], sample.x[0][:, :-1]]
    res = ep.InteractiveFE.from_arrays(y, lags, n_factors=1).fit(
        constraints=f"x1 + x2 <= {0.6 + slack}"
    )
    figures: Figures = {"binds": res.params.sum() > 0.6 + slack - 1e-9}
    for method in ("wald", "lr"):
        for (name, (low, high)), truth in zip(
            res.conf_int(method=method).iterrows(), (0.6, 0), strict=True
        ):
            figures[f"{name}, {method}"] = low <= truth <= high
    return figures


def hausman(rng: Generator, t: int, varied: bool, interaction: float) -> Figures:
    """Additive effects, plus `interaction` times a factor that the regressors share. If `varied`,
    the regressors respond to each effect in a way that varies over the other dimension."""
    by_entity, by_period = rng.normal(size=(2, 100, 1)), rng.normal(size=(2, 1, t))
    additive, common = by_entity[0] + by_period[0], by_entity[1] * by_period[1]
    x = rng.normal(size=(2, 100, t)) + additive + common
    if varied:
        x += by_entity[0] * rng.normal(size=(2, 1, t)) + rng.normal(size=(2, 100, 1)) * by_period[0]
    y = x.sum(axis=0) + additive + interaction * common + rng.normal(size=(100, t))
    figures = {}
    for name, rank, effects in (
        ("R = 2", 2, False),
        ("R = 3", 3, False),
        ("two-way, R = 1", 1, True),
    ):
        res = ep.InteractiveFE.from_arrays(
            y, x, n_factors=rank, entity_effects=effects, time_effects=effects
        ).fit(search="multistart")
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            figures[name] = res.hausman_test().pval < 0.05
        figures[f"{name}, unwarned"] = figures[name] and not caught
    return figures


def instruments(rng: Generator, missing: float) -> Figures:
    """100 x 30 with two factors: an exogenous regressor, two endogenous ones, three instruments."""
    common = rng.normal(1, 1, (100, 2)) @ rng.normal(size=(2, 30))
    x, z = (rng.normal(size=(count, 100, 30)) + 0.3 * common for count in (1, 3))
    errors = rng.normal(size=(100, 30)) * rng.uniform(0.5, 1.5, (100, 1))
    w = np.tensordot(np.eye(2, 3) + 0.2, z, 1) + 0.6 * errors + rng.normal(size=(2, 100, 30))
    y = x[0] + 0.5 * w.sum(axis=0) + common + errors
    y[rng.random(y.shape) < missing] = np.nan
    res = ep.InteractiveIV.from_arrays(y, x, w, z, n_factors=2).fit()
    lower, upper = res.conf_int().loc["endog1"]
    return {"coverage": lower <= 0.5 <= upper, "size of the J test": res.j_stat.pval < 0.05}


def cce(rng: Generator, spread: float, missing: float) -> Figures:
    """100 x 30 with two factors, and two regressors whose slopes scatter around one."""
    means = np.array([[1, 1], [1, 0], [0, 1]])[:, None]
    parts = rng.normal(means, 0.5, (3, 100, 2)) @ rng.normal(size=(2, 30))
    x = parts[1:] + rng.normal(size=(2, 100, 30))
    y = (rng.normal(1, spread, (2, 100, 1)) * x).sum(axis=0) + rng.normal(parts[0])
    y[rng.random(y.shape) < missing] = np.nan
    model = ep.CCE.from_arrays(y + rng.normal(size=(100, 1)), x, entity_effects=True)
    return {f"coverage, {m}": covers(model.fit(method=m), 1) for m in ("pooled", "mean-group")}


STUDIES: dict[str, tuple[Callable[..., Figures], list[dict[str, float]]]] = {
    "proof": (proof, [{"periods": 5, "r": 1}, {"periods": 10, "r": 2}]),
    "jackknife": (corrections, [{"periods": t, "rho": 0.6, "missing": 0} for t in (20, 40)]),
    "missing": (corrections, [{"periods": 40, "rho": rho, "missing": 0.2} for rho in (0.3, 0.6)]),
    "records": (lost_records, [{"rho": rho, "missing": 0.2} for rho in (0.3, 0.6)]),
    "boundary": (boundary, [{"rho": rho} for rho in (0, 0.015, 0.03, 0.1)]),
    "inequality": (inequality, [{"slack": slack} for slack in (0, 0.015, 0.1)]),
    "instruments": (instruments, [{"missing": 0}, {"missing": 0.1}]),
    "cce": (cce, [{"spread": s, "missing": m} for s, m in ((0, 0), (0.2, 0), (0.2, 0.2))]),
    "hausman": (
        hausman,
        [{"t": 50, "varied": v, "interaction": size} for v in (1, 0) for size in (0, 0.2, 0.5, 1)],
    ),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help=f"of {', '.join(STUDIES)}; all by default")
    parser.add_argument("--reps", type=int, default=1000)
    arguments = parser.parse_args()
    warnings.filterwarnings("once", category=ep.EigenpanelWarning)
    for name in arguments.studies or STUDIES:
        study, settings = STUDIES[name]
        means = {
            ", ".join(f"{key}={value}" for key, value in setting.items()): monte_carlo(
                partial(study, **setting), dict, arguments.reps, n_jobs=-1, progress=False
            ).draws.mean()
            for setting in settings
        }
        print(f"\n{name}, {arguments.reps} samples\n{pd.DataFrame(means).T.round(4).to_string()}")


if __name__ == "__main__":
    main()
