"""The groups of treated cells that a user asks for."""

from dataclasses import replace

import numpy as np
import pandas as pd

from eigenpanel._common.types import IntArray
from eigenpanel._counterfactual.study import Study
from eigenpanel._data.columns import reorder, sort_order
from eigenpanel._errors import InputError


def read_groups(study: Study, groups: object, data: object) -> tuple[IntArray, pd.Index]:
    """A code for each treated cell, and the sorted labels. `data` is the formula's frame."""
    panel, target = study.problem.panel, study.target
    name = getattr(groups, "name", None)
    treated = replace(panel, values=np.where(target, 0.0, np.nan)[None], nobs=int(target.sum()))
    found = replace(study.problem.long, panel=treated).categories(groups, "groups", data)
    if len(found) != 1:
        raise InputError(f"groups must be one variable, not {len(found)}")
    grid, labels = found[0]
    return reorder(grid[target], labels.rename(name), sort_order(labels))
