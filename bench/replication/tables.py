"""The published tables: for each row, its figures and the experiment behind them."""

import csv
import math
from collections.abc import Callable, Iterator
from dataclasses import astuple, dataclass, replace
from functools import partial
from pathlib import Path

from eigenpanel import simulate
from replication import estimators, statistics
from replication.experiments import Experiment
from replication.statistics import Cell

PUBLISHED = Path(__file__).parents[2] / "tests" / "published"

Record = dict[str, str]


@dataclass(frozen=True)
class Row:
    labels: Record
    experiment: Experiment
    reps: int  # unless the command line says otherwise
    cells: dict[str, Cell]


@dataclass(frozen=True)
class Table:
    title: str
    published_reps: int
    rows: Callable[[], Iterator[Row]]


def _read(name: str, **where: str) -> list[Record]:
    """As text, because the digits that were printed tell how a figure was rounded."""
    with (PUBLISHED / f"{name}.csv").open(newline="") as file:
        return [record for record in csv.DictReader(file) if where.items() <= record.items()]


def _labels(record: Record, names: str) -> Record:
    return {name: record[name] for name in names.split()}


def _size(record: Record) -> tuple[int, int]:
    return int(record["N"]), int(record["T"])


def _moments(record: Record, column: str) -> dict[str, Cell]:
    known = {"bias": statistics.mean, "std": statistics.std, "rmse": statistics.rmse}
    known["sd"] = known["std"]
    return {name: Cell(record[name], known[name], (column,)) for name in record if name in known}


def _estimator_rows(table: str, labels: str, reps: int) -> Iterator[Row]:
    for record in _read("mw2017_estimators", table=table):
        design = simulate.MoonWeidner2017(
            100,
            int(record["T"]),
            rho=float(record["rho"]),
            n_factors=int(record["true_R"]),
            factor_rho=float(record["rho_f"]),
            factor_sd=float(record["sigma_f"]),
        )
        least_squares = estimators.Dynamic(int(record["R"]), int(record["M"]))
        estimator, column = {
            "OLS": (estimators.OLS(), "error"),
            "CCE": (estimators.CCE(), "error"),
            "FLS": (least_squares, "error"),
            "BC-FLS": (least_squares, "corrected error"),
        }[record["estimator"]]
        experiment = Experiment(design, estimator)
        yield Row(_labels(record, labels), experiment, reps, _moments(record, column))


def _bias_fraction_rows() -> Iterator[Row]:
    for record in _read("mw2017_bias_fraction"):
        design = simulate.MoonWeidner2017(100, 20, rho=float(record["rho"]))
        experiment = Experiment(design, estimators.Dynamic(1, int(record["M"])))
        cell = Cell(record["fraction"], statistics.fraction_corrected, ("error", "corrected error"))
        yield Row(_labels(record, "rho M"), experiment, 1000, {"fraction": cell})


def _test_rows(table: str, size_corrected: bool = False) -> Iterator[Row]:
    statistic = statistics.size_corrected_power if size_corrected else statistics.rejection_rate
    for record in _read("mw2017_tests", table=table):
        design = simulate.MoonWeidner2017(*_size(record), rho=float(record["rho"]))
        experiment = Experiment(design, estimators.SixTests(int(record["M"])))
        hypotheses = [record["hypothesis"], "true"] if size_corrected else [record["hypothesis"]]
        cells = {
            test: Cell(record[test], statistic, tuple(f"{test} {one}" for one in hypotheses))
            for test in estimators.TESTS
        }
        reps = 10_000 if _size(record) == (100, 20) else 1000
        yield Row(_labels(record, "rho N T hypothesis"), experiment, reps, cells)


def _static_rows(name: str, cells: Callable[[Record], dict[str, Cell]]) -> Iterator[Row]:
    for record in _read(name):
        factors = int(record["R"])
        estimator = estimators.Static(factors) if factors else estimators.OLS()
        experiment = Experiment(simulate.MoonWeidner2015(*_size(record)), estimator)
        yield Row(_labels(record, "N T R"), experiment, 1000, cells(record))


def _quantiles(record: Record) -> dict[str, Cell]:
    quantile = partial(statistics.quantile, scale=math.sqrt(math.prod(_size(record))))
    return {
        name: Cell(figure, partial(quantile, probability=float(name[1:]) / 100), ("error",))
        for name, figure in record.items()
        if name.startswith("q")
    }


def _test_size(record: Record) -> dict[str, Cell]:
    return {"size": Cell(record["size"], statistics.rejection_rate, ("pval",))}


def _instrumented_rows() -> Iterator[Row]:
    for record in _read("lmw2012_table1"):
        design = simulate.LeeMoonWeidner2012(*_size(record), alpha=float(record["alpha"]))
        experiment = Experiment(design, estimators.Instrumented())
        yield Row(_labels(record, "alpha N T"), experiment, 1000, _moments(record, "error"))


def _bai_rows() -> Iterator[Row]:
    kinds = {"infeasible": estimators.Infeasible(), "interactive": estimators.Interactive()}
    for record in _read("bai2009_table1"):
        experiment = Experiment(simulate.Bai2009(*_size(record)), kinds[record["estimator"]])
        for name in estimators.BAI_COEFFICIENTS:
            cells = {
                "mean": Cell(record[f"{name}_mean"], statistics.mean, (name,)),
                "sd": Cell(record[f"{name}_sd"], statistics.std, (name,)),
            }
            labels = _labels(record, "estimator N T") | {"coefficient": name}
            yield Row(labels, experiment, 1000, cells)


def at_leftmost_minimum(table: Table) -> Table:
    """The same table, with `Leftmost` wherever it has the dynamic least-squares estimator."""

    def rows() -> Iterator[Row]:
        for row in table.rows():
            design, estimator = row.experiment.design, row.experiment.estimator
            if isinstance(estimator, estimators.Dynamic):
                estimator = estimators.Leftmost(*astuple(estimator))
            yield replace(row, experiment=Experiment(design, estimator))

    if not any(isinstance(row.experiment.estimator, estimators.Dynamic) for row in table.rows()):
        return table
    return replace(table, title=f"{table.title}, AT THE LEFTMOST LOCAL MINIMUM", rows=rows)


def _mw17(subject: str, rows: Callable[..., Iterator[Row]], *arguments: object) -> Table:
    return Table(f"Moon and Weidner (2017), {subject}", 10_000, partial(rows, *arguments))


def _mw15(subject: str, name: str, cells: Callable[[Record], dict[str, Cell]]) -> Table:
    return Table(f"Moon and Weidner (2015), {subject}", 10_000, partial(_static_rows, name, cells))


_BY_PERIODS = "rho T estimator"
TABLES = {
    "S.1": _mw17("one factor", _estimator_rows, "S.1", _BY_PERIODS, 10_000),
    "S.2": _mw17("one factor, fitted with two", _estimator_rows, "S.2", _BY_PERIODS, 1000),
    "S.3": _mw17("the fraction of the bias that is corrected", _bias_fraction_rows),
    "S.4": _mw17("the corrected estimator by bandwidth", _estimator_rows, "S.4", "rho T M", 1000),
    "S.5": _mw17("weak factors", _estimator_rows, "S.5", "rho_f sigma_f estimator", 1000),
    "S.6": _mw17("size of the tests", _test_rows, "S.6"),
    "S.7": _mw17("power", _test_rows, "S.7"),
    "S.8": _mw17("size-corrected power", _test_rows, "S.8", True),
    "S.9": _mw17("S.1 with CCE", _estimator_rows, "S.9", _BY_PERIODS, 10_000),
    "S.10": _mw17("S.2 with CCE", _estimator_rows, "S.10", _BY_PERIODS, 1000),
    "S.11": _mw17("two factors", _estimator_rows, "S.11", _BY_PERIODS, 1000),
    "IV": _mw15("too few or too many factors", "mw2015_table4", partial(_moments, column="error")),
    "V": _mw15("quantiles of sqrt(NT) times the error", "mw2015_table5", _quantiles),
    "VI": _mw15("size of the corrected t-test", "mw2015_table6", _test_size),
    "LMW": Table("Lee, Moon and Weidner (2012), table 1: LS-MD", 1000, _instrumented_rows),
    "Bai": Table("Bai (2009), table I: regressors of low rank", 1000, _bai_rows),
}
