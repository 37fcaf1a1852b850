"""Seeded simulations behind docs/diagnostics.md: how often results mislead, and warn.

Every figure is a share of the samples, except those called `ratio`: the mean standard error over
the standard deviation of the estimates.
"""

import argparse
import warnings
from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

import eigenpanel as ep
from applied_designs import SIZES, Array, autoregression, error_scale, static, strong_factors
from eigenpanel.simulate import LeeMoonWeidner2012, MoonWeidner2017

Figures = dict[str, float]
TWO_WAY = {"entity_effects": True, "time_effects": True}
BY_ENTITY = {"cov_type": "clustered", "cluster_entity": True}


def covers(ends: pd.DataFrame, truth: float) -> float:
    return float(ends["lower"].iloc[0] <= truth <= ends["upper"].iloc[0])


def judged(res: Any, truth: float, label: str = "") -> Figures:
    return {
        f"covers{label}": covers(res.conf_int(), truth),
        f"warns{label}": bool(res.warnings),
        f"estimate{label}": res.params.iloc[0] - truth,
        f"ratio{label}": res.std_errors.iloc[0],
    }


def bootstrap(rng: Generator, n: int, t: int) -> Figures:
    """The error variance rises with the regressor's loading, which gives an entity bias."""
    loadings, factor = rng.normal(size=(2, n, 1)), rng.normal(size=t)
    x = loadings.sum(axis=0) * factor + rng.normal(size=(n, t))
    scale = 0.4 + 1.2 * (loadings[0] * loadings[1] > 0)
    y = x + loadings[0] * factor + scale * rng.normal(size=(n, t))
    drawn = ep.InteractiveFE.from_arrays(y, x, n_factors=1).fit(search="local").bootstrap(99)
    plain = drawn.draws.quantile([0.025, 0.975]).T.set_axis(["lower", "upper"], axis=1)
    return {"covers": covers(drawn.conf_int(), 1), "covers, not centred": covers(plain, 1)}


def nested(rng: Generator, n: int, t: int) -> Figures:
    draw = static(rng, n, t)
    model = ep.InteractiveFE.from_arrays(draw.y, draw.x, n_factors=2, **TWO_WAY)
    return judged(model.fit(**BY_ENTITY, search="local"), 1)


def clusters(rng: Generator, kind: str, count: int) -> Figures:
    """50 x 20 with AR(0.5) errors and one factor, in `count` clusters or with `count` treated; or
    50 x `count` with independent errors and the Driscoll-Kraay covariance."""
    n, t = 50, count if kind == "periods" else 20
    x, options = autoregression(rng, (n, t), 0.5), dict[str, Any](BY_ENTITY)
    if kind == "treated":
        x = 1.0 * np.outer(np.arange(n) < count, np.arange(t) >= t // 2)
    elif kind == "clusters":
        options = {"cov_type": "clustered", "clusters": np.indices((n, t))[0] % count}
    else:
        options = {"cov_type": "driscoll-kraay"}
    errors = autoregression(rng, (n, t), 0.5 * (kind != "periods"))
    y = x + 2 * np.outer(rng.normal(size=n), rng.normal(size=t)) + errors
    res = ep.InteractiveFE.from_arrays(y, x, n_factors=1, **TWO_WAY).fit(search="local", **options)
    ends = res.few_cluster_inference()
    return {
        "effective": ends["clusters"].iloc[0],
        "covers": covers(res.conf_int(), 1),
        "warns": bool(res.warnings),
        "covers, few_cluster_inference": covers(ends, 1) if ends["lower"].notna().all() else np.nan,
    }


def rotating(rng: Generator, spell: int) -> Figures:
    """300 entities, each seen for `spell` of 30 periods, with a lagged outcome."""
    sample = MoonWeidner2017(300, 30, rho=0.5)(rng)
    since = np.arange(30) - rng.integers(-spell // 2, 30 - spell // 2, (300, 1))
    y = np.where((since >= 0) & (since < spell), sample.y, np.nan)
    model = ep.InteractiveFE.from_arrays(y, sample.x, n_factors=0, entity_effects=True)
    try:
        res = model.fit(bias_correction="jackknife")
    except ep.InputError:
        return {"refused": 1, "warns of spells": 0}
    return {"refused": 0, "warns of spells": any("spells" in text for text in res.warnings)}


def hausman(rng: Generator, rho: float, interaction: float) -> Figures:
    """100 x 20 with additive effects, and `interaction` times a factor that x shares."""
    n, t = 100, 20
    common = np.outer(rng.normal(size=n), rng.normal(size=t))
    additive = rng.normal(size=(n, 1)) + rng.normal(size=t)
    x = additive + common + autoregression(rng, (n, t), 0.8)
    y = x + additive + interaction * common + autoregression(rng, (n, t), rho)
    figures = {}
    for label, given in (("two-way, R = 1", TWO_WAY), ("R = 2", {})):
        model = ep.InteractiveFE.from_arrays(y, x, n_factors=1 if given else 2, **given)
        classical = model.fit().hausman_test()
        figures[f"{label}: classical"] = classical.pval < 0.05
        figures[f"{label}: unwarned"] = classical.pval < 0.05 and len(classical.notes) == 1
        figures[f"{label}: clustered"] = model.fit(**BY_ENTITY).hausman_test().pval < 0.05
    return figures


def cce_panel(rng: Generator, t: int, k: int) -> tuple[Array, Array]:
    """100 entities and one factor."""
    parts = rng.normal(1, 0.5, (k + 1, 100, 1)) * rng.normal(size=t)
    x = parts[1:] + rng.normal(size=(k, 100, t))
    return x.sum(axis=0) + rng.normal(parts[0]), x


def cce_missing(rng: Generator, constants: float) -> Figures:
    y, x = cce_panel(rng, 30, 1)
    y[rng.random(y.shape) < 0.1] = np.nan
    a, b = constants * rng.normal(size=(2, 100, 1))
    return judged(ep.CCE.from_arrays(y + a, x + b, entity_effects=True).fit(), 1)


def cce_short(rng: Generator, t: int) -> Figures:
    """Two regressors, so that each entity has six coefficients."""
    model = ep.CCE.from_arrays(*cce_panel(rng, t, 2), entity_effects=True)
    return judged(model.fit(), 1) | judged(model.fit(**BY_ENTITY), 1, ", clustered")


def mismeasured(rng: Generator, n: int, t: int) -> Figures:
    sample = LeeMoonWeidner2012(n, t, alpha=0.5, n_instruments=2)(rng)
    model = ep.InteractiveIV.from_arrays(sample.y, None, sample.x, sample.instruments, n_factors=1)
    res = model.fit(cov_type="hac", kernel="truncated", serial_bandwidth=1)
    return {
        "covers": covers(res.conf_int(), 0.5),
        "J rejects": res.j_stat.pval < 0.05,
        "warns": bool(res.warnings),
        "relevant": res.relevance["margin"].item() > 0,
    }


def kernel(rng: Generator, n: int, t: int) -> Figures:
    """A staggered treatment with AR(0.8) errors."""
    draw = static(rng, n, t, rho=0.8, treatment=True)
    model, figures = ep.InteractiveFE.from_arrays(draw.y, draw.x, n_factors=2, **TWO_WAY), {}
    for label, options in (("hac", {"cov_type": "hac"}), ("clustered", BY_ENTITY)):
        res = model.fit(dynamic_bandwidth=0, search="local", **options)
        figures[f"covers, {label}"] = covers(res.conf_int(), 1)
        figures[f"warns, {label}"] = bool(res.warnings)
    return figures


def five_factors(rng: Generator, n: int, t: int) -> Figures:
    """The recommended fit, with five factors of equal strength and AR(0.5) errors."""
    loadings, factors = rng.normal(size=(2, n, 5)), rng.normal(size=(5, t))
    x = 0.5 * loadings.sum(axis=0) @ factors + autoregression(rng, (n, t), 0.8)
    y = x + loadings[0] @ factors + autoregression(rng, (n, t), 0.5)
    model = ep.InteractiveFE.from_arrays(y, x, n_factors="auto", **TWO_WAY)
    res = model.fit(small_sample=True, search="multistart")
    return {"covers": covers(res.conf_int(), 1), "too few factors": model.n_factors < 5}


def weak(rng: Generator, strength: float) -> Figures:
    """100 x 50, with AR(0.7) errors and one factor that is strong in the regressor."""
    common = np.outer(rng.normal(size=100), rng.normal(size=50))
    x = common + autoregression(rng, common.shape, 0.7)
    y = x + strength * common + autoregression(rng, common.shape, 0.7)
    res = ep.InteractiveFE.from_arrays(y, x, n_factors=1).fit(**BY_ENTITY, dynamic_bandwidth=0)
    return {
        "covers": covers(res.conf_int(), 1),
        "covers, weak": covers(res.weak_factor_inference(clustered=True), 1),
        "covers, none weak": covers(res.weak_factor_inference(clustered=True, n_weak=0), 1),
    }


def dependence(rng: Generator, errors: str, n: int, t: int) -> Figures:
    """Rejections at 5% after time effects, and after two factors too; then with one left out."""
    noise = autoregression(rng, (n, t), {"AR 0.5": 0.5, "AR 0.8": 0.8}.get(errors, 0))
    noise *= error_scale(rng, n, t, errors == "uneven", 1.8 if errors == "uneven" else 1)
    noise[rng.random((n, t)) < 0.1 * (errors == "missing")] = np.nan
    x, factors = rng.normal(size=(n, t)), strong_factors(rng, t)
    first, second = (np.outer(rng.normal(size=n), factor) for factor in factors)

    def rejects(common: Any, rank: int, method: str = "auto") -> bool:
        model = ep.InteractiveFE.from_arrays(x + common + noise, x, n_factors=rank, **TWO_WAY)
        test = model.fit(search="local").dependence_test(method, seed=rng.integers(2**31))
        return test.pval < 0.05

    return {
        "R = 0": rejects(0, 0),
        "R = 2": rejects(first + second, 2),
        "R = 0, plain CD": rejects(0, 0, "cd"),
        "power": rejects(first, 0),
    }


def grid(**choices: Any) -> list[dict[str, Any]]:
    return [dict(zip(choices, values, strict=True)) for values in product(*choices.values())]


def sizes(*pairs: tuple[int, int], **fixed: Any) -> list[dict[str, Any]]:
    return [fixed | {"n": n, "t": t} for n, t in pairs]


ERRORS = ("independent", "AR 0.5", "AR 0.8", "uneven", "missing")
STUDIES: dict[str, tuple[Callable[..., Figures], list[dict[str, Any]]]] = {
    "bootstrap": (bootstrap, sizes((30, 150))),
    "nested": (nested, sizes((1000, 6), (50, 30))),
    "clusters": (
        clusters,
        grid(kind=["clusters"], count=[5, 10, 25])
        + grid(kind=["treated"], count=[1, 3, 5, 20])
        + grid(kind=["periods"], count=[10, 30, 60]),
    ),
    "rotating": (rotating, grid(spell=[8, 20, 50])),
    "hausman": (hausman, grid(interaction=[0, 0.5], rho=[0, 0.5])),
    "cce-missing": (cce_missing, grid(constants=[0, 30])),
    "cce-short": (cce_short, grid(t=[6, 7, 8, 12])),
    "mismeasured": (mismeasured, sizes((200, 10), (100, 20), (50, 30), (100, 50))),
    "kernel": (kernel, sizes((50, 30), (150, 50), (200, 10), (1000, 8))),
    "five-factors": (five_factors, sizes((50, 30), (100, 20), (150, 50), (200, 12))),
    "weak": (weak, grid(strength=[0.1, 0.3, 1])),
    "dependence": (dependence, [cell for kind in ERRORS for cell in sizes(*SIZES, errors=kind)]),
}


def summarise(draws: pd.DataFrame) -> pd.Series:
    means = draws.astype(float).mean()
    for name in [name for name in draws if name.startswith("estimate")]:
        means[name.replace("estimate", "ratio")] /= draws[name].std()
        del means[name]
    return means


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help=f"of {', '.join(STUDIES)}; all by default")
    parser.add_argument("--reps", type=int, default=500)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ep.EigenpanelWarning)  # they are read from the results
    for name in arguments.studies or STUDIES:
        study, settings = STUDIES[name]
        rows = {}
        for place, setting in enumerate(settings):
            rng = np.random.default_rng(place)
            draws = pd.DataFrame([study(rng, **setting) for _ in range(arguments.reps)])
            rows[", ".join(f"{key}={value}" for key, value in setting.items())] = summarise(draws)
        table = pd.DataFrame(rows).T.round(3).to_string()
        print(f"\n{name}, {arguments.reps} samples\n{table}", flush=True)


if __name__ == "__main__":
    main()
