"""Linear hypotheses: from the arguments of a test, and to its outcome."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import pandas as pd
from numpy.typing import ArrayLike

from eigenpanel._common.hypothesis import HypothesisTest
from eigenpanel._errors import InputError, SmallSampleWarning, warn
from eigenpanel._regression.inference.few_clusters import joint_test_doubt
from eigenpanel._regression.options.restrictions import (
    LinearSystem,
    describe_restrictions,
    read_restrictions,
)
from eigenpanel._regression.results.inference import Inference

Equations: TypeAlias = str | Sequence[str] | Mapping[str, float]
Restriction: TypeAlias = Equations | ArrayLike | pd.DataFrame | tuple[ArrayLike, ArrayLike]


def read_hypothesis(
    names: Sequence[str], restriction: object, value: object, formula: object
) -> LinearSystem:
    if (restriction is None) == (formula is None):
        raise InputError('give one restriction: equations such as "x1 = 0.5", or (H, h)')
    given = formula if restriction is None else restriction
    return read_restrictions(given, value, names, "the restriction")


def chi_squared_test(
    inference: Inference, name: str, null: LinearSystem, statistic: float, *notes: str
) -> HypothesisTest:
    if "LR" not in name and (  # which does not use the covariance
        doubt := joint_test_doubt(null.matrix, statistic, inference.clusters, inference.options)
    ):
        warn(doubt, SmallSampleWarning)
        notes += (f"Warning: {doubt}",)
    equations = describe_restrictions(null.matrix, null.values, inference.names)
    return HypothesisTest(name, equations, float(statistic), len(null.values), notes)
