"""The printed summary of a counterfactual."""

import numpy as np

from eigenpanel._common.summary import Summary, Table, format_number
from eigenpanel._counterfactual.averages import Averages, Sampler


def summarise(sampler: Sampler, att: Averages, doubts: tuple[str, ...], is_chosen: bool) -> Summary:
    study, draws = sampler.fit.study, sampler.draws
    panel, settings = study.problem.panel, study.settings
    facts = [
        ("Dependent variable", panel.dependent),
        ("Treatment", study.treatment.name),
        ("Entities", f"{panel.shape[0]:,}"),
        ("Treated entities", f"{study.target.any(axis=1).sum():,}"),
        ("Periods", f"{panel.shape[1]:,}"),
        ("Treated cells", f"{study.target.sum():,}"),
        ("Method", settings.method + (f", ridge {settings.ridge:g}" if settings.ridge else "")),
        ("Factors", f"{study.rank}{' (cross-validated)' if is_chosen else ''}"),
        ("Effects", ", ".join(study.problem.effects.labels) or "none"),
        ("Weighted", "no" if panel.weights is None else "yes"),
        ("Inference", "none" if draws is None else f"{draws.kind}, {len(draws.sides):,} fits"),
        ("Untreated cells", f"{study.fitted.sum():,}"),
    ]
    tables = [_table(att, ["ATT"], "Average effect over the treated cells")]
    if panel.names:
        tables.append(_table(sampler.slopes(), list(panel.names), "Slopes"))
    design = study.problem.long.design
    calendar = [design.calendar] if design and design.calendar else []
    notes = [*study.problem.notes, *calendar, *(f"Warning: {doubt}" for doubt in doubts)]
    return Summary("Treatment effects by imputation", facts, tables, notes)


def _table(averages: Averages, names: list[str], title: str) -> Table:
    rows = [
        [name, *map(format_number, row[:2]), "n/a" if np.isnan(p) else f"{p:.4f}"]
        + [format_number(end) for end in row[2:4]]
        for name, row, p in zip(
            names, averages.frame(names).to_numpy(), averages.pvalues(), strict=True
        )
    ]
    return Table(["", "Estimate", "Std. err.", "P-value", "2.5%", "97.5%"], rows, title)
