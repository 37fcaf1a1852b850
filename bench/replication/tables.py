"""The published tables: for each row, its figures and the experiment behind them."""

import csv
import math
from collections.abc import Callable, Iterator
from dataclasses import astuple, dataclass, replace
from functools import partial
from pathlib import Path

from eigenpanel import simulate
from replication import estimators, statistics
from replication.diagnoses import DIAGNOSES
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


@dataclass(frozen=True)
class DynamicStudy:
    """The two papers of Moon and Weidner that simulate an AR(1) panel, and how they differ."""

    year: int
    errors: str
    unused_lags: int  # the tables of 2009 fit a kernel that stops one lag short of its bandwidth
    test_reps: int

    def _lags(self, record: Record) -> int:
        return int(record["M"]) - self.unused_lags

    def _design(self, n: int, t: int, record: Record, **more: float) -> simulate.MoonWeidner2017:
        return simulate.MoonWeidner2017(n, t, rho=float(record["rho"]), errors=self.errors, **more)

    def _table(self, subject: str, reps: int, rows: Callable[[], Iterator[Row]]) -> Table:
        return Table(f"Moon and Weidner ({self.year}), {subject}", reps, rows)

    def moments(
        self, table: str, subject: str, labels: str, reps: int = 1000, **where: str
    ) -> Table:
        def rows() -> Iterator[Row]:
            for record in _read(f"mw{self.year}_estimators", table=table, **where):
                design = self._design(
                    100,
                    int(record["T"]),
                    record,
                    n_factors=int(record["true_R"]),
                    factor_rho=float(record["rho_f"]),
                    factor_sd=float(record["sigma_f"]),
                )
                least_squares = estimators.Dynamic(int(record["R"]), self._lags(record))
                estimator, column = {
                    "OLS": (estimators.OLS(), "error"),
                    "CCE": (estimators.CCE(), "error"),
                    "FLS": (least_squares, "error"),
                    "BC-FLS": (least_squares, "corrected error"),
                }[record["estimator"]]
                experiment = Experiment(design, estimator)
                yield Row(_labels(record, labels), experiment, reps, _moments(record, column))

        return self._table(subject, 10_000, rows)

    def bias_fraction(self) -> Table:
        def rows() -> Iterator[Row]:
            for record in _read(f"mw{self.year}_bias_fraction"):
                estimator = estimators.Dynamic(1, self._lags(record))
                experiment = Experiment(self._design(100, 20, record), estimator)
                columns = "error", "corrected error"
                cell = Cell(record["fraction"], statistics.fraction_corrected, columns)
                yield Row(_labels(record, "rho M"), experiment, 1000, {"fraction": cell})

        return self._table("the fraction of the bias that is corrected", 10_000, rows)

    def tests(self, table: str, subject: str, size_corrected: bool = False) -> Table:
        statistic = statistics.size_corrected_power if size_corrected else statistics.rejection_rate

        def rows() -> Iterator[Row]:
            for record in _read(f"mw{self.year}_tests", table=table):
                design = self._design(*_size(record), record)
                experiment = Experiment(design, estimators.SixTests(self._lags(record)))
                hypotheses = [record["hypothesis"], *["true"] * size_corrected]
                cells = {
                    test: Cell(record[test], statistic, tuple(f"{test} {h}" for h in hypotheses))
                    for test in estimators.TESTS
                }
                reps = self.test_reps if _size(record) == (100, 20) else 1000
                yield Row(_labels(record, "rho N T hypothesis"), experiment, reps, cells)

        return self._table(subject, self.test_reps, rows)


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


def diagnosed(table: Table) -> Table:
    """The same table, with each estimator's stand-in from `DIAGNOSES` where it has one."""

    def rows() -> Iterator[Row]:
        for row in table.rows():
            design, estimator = row.experiment.design, row.experiment.estimator
            if stand_in := DIAGNOSES.get(type(estimator)):
                estimator = stand_in(*astuple(estimator))
            yield replace(row, experiment=Experiment(design, estimator))

    if not any(type(row.experiment.estimator) in DIAGNOSES for row in table.rows()):
        return table
    return replace(table, title=f"{table.title}, WITH A STAND-IN FOR THE ESTIMATOR", rows=rows)


def _mw15(subject: str, name: str, cells: Callable[[Record], dict[str, Cell]]) -> Table:
    return Table(f"Moon and Weidner (2015), {subject}", 10_000, partial(_static_rows, name, cells))


_BY_PERIODS = "rho T estimator"
_BY_STRENGTH = "rho_f sigma_f estimator"
_MW17, _MW09 = DynamicStudy(2017, "t", 0, 10_000), DynamicStudy(2009, "normal", 1, 7500)
TABLES = {
    "S.1": _MW17.moments("S.1", "one factor", _BY_PERIODS, 10_000),
    "S.2": _MW17.moments("S.2", "one factor, fitted with two", _BY_PERIODS),
    "S.3": _MW17.bias_fraction(),
    "S.4": _MW17.moments("S.4", "the corrected estimator by bandwidth", "rho T M"),
    "S.5": _MW17.moments("S.5", "weak factors", _BY_STRENGTH),
    "S.6": _MW17.tests("S.6", "size of the tests"),
    "S.7": _MW17.tests("S.7", "power"),
    "S.8": _MW17.tests("S.8", "size-corrected power", size_corrected=True),
    # The other rows of these two reprint S.1 and S.2.
    "S.9": _MW17.moments("S.9", "CCE in the design of S.1", "rho T", 10_000, estimator="CCE"),
    "S.10": _MW17.moments("S.10", "CCE in the design of S.2", "rho T", estimator="CCE"),
    "S.11": _MW17.moments("S.11", "two factors", _BY_PERIODS),
    "1": _MW09.moments("1", "one factor", _BY_PERIODS),
    "2": _MW09.moments("2", "weak factors", _BY_STRENGTH),
    "3": _MW09.bias_fraction(),
    "4": _MW09.tests("4", "size of the tests"),
    "5": _MW09.tests("5", "power"),
    "6": _MW09.tests("6", "size-corrected power", size_corrected=True),
    "IV": _mw15("too few or too many factors", "mw2015_table4", partial(_moments, column="error")),
    "V": _mw15("quantiles of sqrt(NT) times the error", "mw2015_table5", _quantiles),
    "VI": _mw15("size of the corrected t-test", "mw2015_table6", _test_size),
    "LMW": Table("Lee, Moon and Weidner (2012), table 1: LS-MD", 1000, _instrumented_rows),
    "Bai": Table("Bai (2009), table I: regressors of low rank", 1000, _bai_rows),
}
