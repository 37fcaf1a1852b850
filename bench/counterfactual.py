"""Treatment effects: coverage, the size of the tests, the choice of factors, and speed.

python bench/counterfactual.py inference|coverage|analytic|choice [--samples 300] [--treated 1 5 50]
python bench/counterfactual.py speed      # needs turnout.csv in EIGENPANEL_DATA
"""

from measure import best_times, describe_machine  # isort: skip

import argparse
import itertools
import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import baseline
import eigenpanel as ep
from treatment_designs import EFFECT, model_of, simulate


def covers(res: ep.CounterfactualResults) -> dict[str, float]:
    lower, upper = res.conf_int()
    return {"covers": lower <= EFFECT <= upper, "warns": bool(res.warnings)}


def coverage(model: ep.Counterfactual, **options: Any) -> dict[str, float]:
    return covers(model.fit(**options))


def inference(model: ep.Counterfactual, **options: Any) -> dict[str, float]:
    res = model.fit(**options)
    first = res.by(res.paths["event_time"] == 0).loc[True]
    return covers(res) | {
        "covers at event time 0": first["lower"] <= EFFECT <= first["upper"],
        "placebo rejects": res.placebo_test().pval < 0.05,
        "pre-trend rejects": res.pretrend_test().pval < 0.05,
    }


def analytic(model: ep.Counterfactual, clusters: Any, **_: Any) -> dict[str, float]:
    """By how much the default differs from the jackknife, where it is analytic."""
    res = model.fit(clusters=clusters)
    if res.inference != "analytic":
        return {"analytic": False}
    gap = abs(res.std_error / model.fit(inference="jackknife", clusters=clusters).std_error - 1)
    return {"analytic": True, "mean gap": gap, "gap over 5%": gap > 0.05}


def choice(model: ep.Counterfactual, **_: Any) -> dict[str, float]:
    chosen = model.cross_validate(4).choice
    return {"too few": chosen < 2, "two": chosen == 2, "too many": chosen > 2}


def speed() -> None:
    data = pd.read_csv(Path(os.environ["EIGENPANEL_DATA"]) / "turnout.csv")
    formula = "turnout ~ policy_mail_in + policy_motor + EntityEffects + TimeEffects"
    options = {"entity": "abb", "time": "year", "treatment": "policy_edr", "n_factors": 2}

    def analyse(method: str, kind: str) -> None:
        model = ep.Counterfactual.from_formula(formula, data, **options, method=method)
        model.cross_validate(5)
        model.fit(inference=kind, reps=200)

    n, t, k, r = baseline.WORKLOADS["medium"]
    y, x = baseline.make_panel(n, t, k, r)
    print(describe_machine())
    for case in itertools.product(("ife", "gsynth"), ("bootstrap", "parametric")):
        unit, ours = best_times(lambda: baseline.fit(y, x, r), lambda case=case: analyse(*case))
        print(f"{', '.join(case)}: {ours * 1e3:.0f} ms, {ours / unit:.1f} medium baselines")


def main() -> None:
    studies = {study.__name__: study for study in (inference, coverage, analytic, choice)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=[*studies, "speed"])
    parser.add_argument("--samples", type=int, default=300)
    parser.add_argument("--treated", type=int, nargs="+", default=[1, 5, 50])
    parser.add_argument("--persistence", type=float, nargs="+", default=[0.0, 0.5])
    parser.add_argument("--controls", type=int, default=40)
    parser.add_argument("--periods", type=int, default=30)
    parser.add_argument("--gaps", type=float, default=0, help="the share of missing outcomes")
    parser.add_argument("--state-size", type=int, default=1, help="entities in each cluster")
    parser.add_argument("--method", choices=["shrinkage", "mc", "ife", "gsynth"], default="ife")
    parser.add_argument(
        "--reps", type=int, default=100, help="of least squares' parametric bootstrap"
    )
    given = parser.parse_args()
    if given.study == "speed":
        return speed()
    warnings.simplefilter("ignore", ep.EigenpanelWarning)
    for treated, persistence in itertools.product(given.treated, given.persistence):
        rows, size = [], given.state_size
        reps = given.reps if treated < 10 and given.method in ("ife", "gsynth") else None
        states = (
            None if size == 1 else dict(enumerate(np.arange(treated + given.controls).repeat(size)))
        )
        for seed in range(given.samples):
            rng, shape = np.random.default_rng([treated, seed]), (given.controls, given.periods)
            model = model_of(
                simulate(rng, treated, persistence, *shape, given.gaps, size), given.method
            )
            rows.append(studies[given.study](model, seed=seed, reps=reps, clusters=states))
        shares = ", ".join(
            f"{name} {share:.1%}" for name, share in pd.DataFrame(rows, dtype=float).mean().items()
        )
        print(f"{treated} treated, AR({persistence}): {shares}", flush=True)


if __name__ == "__main__":
    main()
