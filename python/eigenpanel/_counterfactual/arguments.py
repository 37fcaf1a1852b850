"""Checks of the arguments that choose and tune a method, and of the labels that users give."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from eigenpanel._common.checks import check_choice, check_count, check_number
from eigenpanel._common.types import BoolArray, Frame, IntArray, Labels
from eigenpanel._counterfactual.study import LEAST_SQUARES, Study
from eigenpanel._data.table import FrameView
from eigenpanel._errors import InputError
from eigenpanel._regression.options.covariance import entity_groups


def read_method(method: str | None, n_factors: object) -> tuple[str, int | str | None]:
    """The method, and its number of factors."""
    if method is None:
        method = "shrinkage" if n_factors is None else "ife"
    check_choice("method", method, ("shrinkage", "mc", *LEAST_SQUARES))
    if method not in LEAST_SQUARES:
        if n_factors is not None:
            raise InputError(
                f"method={method!r} shrinks the factors instead of counting them, so it takes no "
                "n_factors; leave that out, or use method='ife'"
            )
        return method, None
    if n_factors is None:
        raise InputError(f"method={method!r} needs n_factors: a whole number, or 'cv'")
    if isinstance(n_factors, str) and n_factors != "cv":
        raise InputError(f"n_factors must be a whole number or 'cv', not {n_factors!r}")
    return method, n_factors if isinstance(n_factors, str) else check_count("n_factors", n_factors)


def read_penalty(penalty: object, method: str) -> float | None:
    """None unless it is a number."""
    if isinstance(penalty, str) and penalty == "cv":
        return None
    if method != "mc":
        raise InputError(f"penalty is for method='mc', not {method!r}")
    return check_number("penalty", penalty, "be a positive number or 'cv'", above=0)


def read_ridge(ridge: object, rank: int | str | None) -> float:
    demand = "be zero or a positive number, such as 0.1"
    number = check_number("ridge", ridge, demand, above=-math.ulp(0))
    if number and rank == 0:
        raise InputError("ridge acts on the factors, and n_factors=0 has none")
    if number and rank is None:
        raise InputError("ridge is for a model with n_factors; this method shrinks by itself")
    return number


def read_labels(
    study: Study, cells: BoolArray, labels: Labels, name: str, data: Frame | None
) -> tuple[IntArray, pd.Index]:
    """(N, T) codes, which are -1 outside the `cells`, and their labels. `data` is a formula's."""
    if isinstance(labels, str) and data is not None:
        labels = FrameView(data).column(labels)
    # On a panel of these cells alone, the others need no label.
    panel = replace(study.panel, values=np.where(cells, 0.0, np.nan)[None], nobs=int(cells.sum()))
    found = replace(study.problem.long, panel=panel).categories(labels, name, data)
    if len(found) != 1:
        raise InputError(f"{name} must be one variable, not {len(found)}")
    return found[0][0], found[0][1].rename(getattr(labels, "name", None))


def read_clusters(study: Study, clusters: Labels, data: Frame | None) -> IntArray:
    """A code for each entity."""
    grid = read_labels(study, study.panel.observed, clusters, "clusters", data)[0]
    return entity_groups(grid, study.panel)
