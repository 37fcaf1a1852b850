"""The groups of treated cells that a user asks for."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from eigenpanel._common.types import IntArray
from eigenpanel._counterfactual.study import Study
from eigenpanel._data.columns import reorder, sort_order
from eigenpanel._data.panel.index import cell_index
from eigenpanel._data.source import find_labels
from eigenpanel._errors import InputError


def read_groups(study: Study, groups: object) -> tuple[IntArray, pd.Index]:
    """A code for each treated cell, and the sorted labels."""
    panel, target = study.problem.panel, study.target
    groups = pd.Series(groups) if isinstance(groups, Mapping) else groups
    name = getattr(groups, "name", None)
    if isinstance(groups, pd.Series) and _is_by_entity(study, groups):
        places = find_labels(groups.index, panel.entities)[np.nonzero(target)[0]]
        groups = pd.Series(groups.array.take(places, allow_fill=True), cell_index(panel, target))
    treated = replace(panel, values=np.where(target, 0.0, np.nan)[None], nobs=int(target.sum()))
    found = replace(study.problem.long, panel=treated).categories(groups, "groups")
    if len(found) != 1:
        raise InputError(f"groups must be one variable, not {len(found)}")
    grid, labels = found[0]
    return reorder(grid[target], labels.rename(name), sort_order(labels))


def _is_by_entity(study: Study, groups: pd.Series) -> bool:
    """Row labels may look like entities, but there are more of them."""
    entities = study.treatment.entities
    if groups.index.has_duplicates or groups.index.nlevels != entities.nlevels:
        return False
    is_named = None not in entities.names and groups.index.names == entities.names
    return is_named or bool((find_labels(entities, groups.index) >= 0).all())
