"""The printed summary of a counterfactual, and its column in a table of several fits."""

import numpy as np
import pandas as pd

from eigenpanel._common.summary import Summary, Table, format_number
from eigenpanel._counterfactual.averages import Averages, Sampler
from eigenpanel._data.messages import examples
from eigenpanel._imputation.cross_validation import CrossValidation

_OWN_METHOD = "The shrinkage method is eigenpanel's own, and is not published."
_SLOPES_SERVE = (
    "Its slopes serve the prediction. They are biased if a regressor shares the factors, so do not "
    "read them as effects."
)


def summarise(
    sampler: Sampler, att: Averages, doubts: tuple[str, ...], selection: CrossValidation | None
) -> Summary:
    study, draws = sampler.fit.study, sampler.draws
    panel, settings = study.panel, study.settings
    chosen = "" if selection is None else " (cross-validated)"
    factors = [("Factors", f"{study.rank}{chosen}" if study.is_least_squares else "all, shrunk")]
    if study.penalty is not None:
        rank = sampler.fit.side.factors.shape[1]
        factors = [("Factors", f"{rank}, shrunk"), ("Penalty", f"{study.penalty:.4g}{chosen}")]
    facts = [
        ("Dependent variable", panel.dependent),
        ("Treatment", study.treatment.name),
        ("Entities", f"{panel.shape[0]:,}"),
        ("Treated entities", f"{study.target.any(axis=1).sum():,}"),
        ("Periods", f"{panel.shape[1]:,}"),
        ("Treated cells", f"{study.target.sum():,}"),
        ("Untreated cells", f"{study.fitted.sum():,}"),
        ("Method", settings.method + (f", ridge {settings.ridge:g}" if settings.ridge else "")),
        *factors,
        ("Effects", ", ".join(study.problem.effects.labels) or "none"),
        ("Weighted", "no" if panel.weights is None else "yes"),
        ("Inference", "none" if draws is None else draws.description),
        *[("Clusters", f"{study.unit_count:,}")] * (study.clusters is not None),
    ]
    tables = [_table(att, ["ATT"], "Average effect over the treated cells")]
    if panel.names:
        tables.append(_table(sampler.slopes, list(panel.names), "Slopes"))
    notes = [*_notes(sampler), *(selection._limits if selection else ())]
    notes += [f"Warning: {doubt}" for doubt in doubts]
    return Summary("Treatment effects by imputation", facts, tables, notes)


def _notes(sampler: Sampler) -> list[str]:
    study = sampler.fit.study
    panel, design, notes = study.panel, study.problem.long.design, list(study.problem.notes)
    if study.settings.method == "shrinkage":
        notes.insert(0, f"{_OWN_METHOD} {_SLOPES_SERVE}" if panel.names else _OWN_METHOD)
    if doubt := study.treatment.dating_doubt(panel):
        notes.append(doubt)
    if sampler.draws and (lone := sampler.lone_slopes(sampler.draws).which).any():
        notes.append(
            f"The slope of {examples(np.array(panel.names)[lone].tolist())} rests on one "
            f"{study.unit_names[0]}, so it has no standard error."
        )
    return [*notes, design.calendar] if design and design.calendar else notes


def _table(averages: Averages, names: list[str], title: str) -> Table:
    rows, numbers = [], averages.frame(names).to_numpy()
    for name, row, p in zip(names, numbers, averages.pvalues(), strict=True):
        estimate, error, lower, upper = map(format_number, row[:4])
        rows.append([name, estimate, error, "n/a" if np.isnan(p) else f"{p:.4f}", lower, upper])
    return Table(["", "Estimate", "Std. err.", "P-value", "2.5%", "97.5%"], rows, title)


def estimates(sampler: Sampler, att: Averages) -> pd.DataFrame:
    """The ATT and the slopes, in the columns of maketables."""
    names = list(sampler.fit.study.panel.names)
    parts = [
        (att, ["ATT" if "ATT" not in names else "ATT of the treatment"]),
        (sampler.slopes, names),
    ]
    table = pd.concat(
        [part.frame(index).assign(p=part.pvalues()) for part, index in parts if index]
    )
    table = table.rename(
        columns={"estimate": "b", "std_error": "se", "lower": "ci95l", "upper": "ci95u"}
    )
    return table.assign(t=table["b"] / table["se"])[["b", "se", "t", "p", "ci95l", "ci95u"]]
