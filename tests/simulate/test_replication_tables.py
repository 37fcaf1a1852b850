import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import replicate
from eigenpanel import simulate
from replication import estimators, experiments, statistics
from replication.experiments import Experiment, complete
from replication.report import compare_table
from replication.statistics import Cell
from replication.tables import TABLES, Row, Table

SMALL = Experiment(simulate.MoonWeidner2017(30, 6, rho=0.3), estimators.Dynamic(1, 2))


@dataclass(frozen=True)
class Fragile:
    def __call__(self, sample):
        if sample.y[0, 0] > 1:
            raise ArithmeticError("too large")
        return {"error": sample.y[0, 0]}


@pytest.fixture(autouse=True)
def _small_chunks(monkeypatch):
    monkeypatch.setattr(experiments, "CHUNK", 10)


def test_a_resumed_and_extended_run_equals_an_unbroken_one(tmp_path):
    assert complete([(SMALL, 45), (SMALL, 20)], tmp_path / "whole", 1) == 45
    broken = tmp_path / "broken"
    assert complete([(SMALL, 33)], broken, 1) == 33
    (lost,) = broken.rglob("10-20.csv")
    lost.rename(lost.with_suffix(".1.part"))
    assert SMALL.missing(broken, 45) == [range(10, 20), range(33, 40), range(40, 45)]
    assert complete([(SMALL, 45)], broken, 1) == 22
    assert complete([(SMALL, 45)], broken, 1) == 0
    whole = SMALL.load(tmp_path / "whole", 45)
    assert whole["error"].nunique() == 45
    pd.testing.assert_frame_equal(SMALL.load(broken, 45), whole)
    pd.testing.assert_frame_equal(SMALL.load(broken, 15), whole[:15])


def test_failed_draws_are_counted_and_not_drawn_again(tmp_path):
    fragile = Experiment(SMALL.design, Fragile())
    complete([(fragile, 40)], tmp_path, 1)
    assert complete([(fragile, 40)], tmp_path, 1) == 0
    kept = fragile.load(tmp_path, 40)["error"].dropna()
    assert 0 < len(kept) < 40
    row = Row({}, fragile, 40, {"bias": Cell("9.0", statistics.mean, ("error",))})
    text, (cell,) = compare_table(Table("", 1000, lambda: iter([row])), tmp_path, None)
    assert f"{40 - len(kept)} failed with ArithmeticError: too large" in text
    assert cell.ours == pytest.approx(kept.mean())
    assert ")*" in text


def test_the_error_counts_both_studies_and_the_rounding():
    draws = pd.DataFrame({"x": np.tile([-1.0, 1.0], 200)})
    sampling = 400 / 399 * (1 / 400 + 1 / 100)
    for published, digit, agrees in (
        ("0.3", 0.1, True),
        ("-0.330", 1e-3, True),
        ("0.340", 1e-3, False),
    ):
        found = Cell(published, statistics.mean, ("x",)).compare(draws, 100)
        assert found.error == pytest.approx(math.sqrt(sampling + digit**2 / 12))
        assert found.agrees == agrees
    assert not Cell("0.0", statistics.mean, ("x",)).compare(draws * np.nan, 100).agrees


@pytest.mark.parametrize(
    "measure",
    [
        lambda a, b: statistics.std(a),
        lambda a, b: statistics.rmse(a - 1),
        lambda a, b: statistics.fraction_corrected(a + 2, a / 2 + b),
        lambda a, b: statistics.rejection_rate(a**2),
        lambda a, b: statistics.quantile(a, probability=0.25, scale=3),
        lambda a, b: statistics.size_corrected_power(a - 1, a / 2 + b),
    ],
)
def test_standard_errors_match_the_scatter_of_repeated_studies(measure, monkeypatch):
    monkeypatch.setattr(statistics, "_RESAMPLES", 15)
    studies = np.random.default_rng(0).standard_t(10, (250, 2, 800))
    values, spreads = np.transpose([measure(*study) for study in studies])
    assert math.sqrt(np.mean(spreads**2) / 800) == pytest.approx(values.std(), rel=0.2)


def test_tables_share_their_experiments():
    used = {name: {row.experiment for row in table.rows()} for name, table in TABLES.items()}
    assert used["4"] == used["5"] == used["6"]
    assert used["S.6"] == used["S.7"] == used["S.8"]
    assert used["V"] < used["VI"] < used["IV"]


@pytest.mark.parametrize("options", [[], ["--diagnose"]])
def test_the_command_prints_every_cell(tmp_path, capsys, options):
    common = ["--reps", "2", "--jobs", "1", "--results", str(tmp_path), *options]
    tables = ["S.1", "LMW", "Bai"] if options else list(TABLES)
    replicate.main(["--tables", *tables, *common])
    printed = capsys.readouterr().out
    assert "failed with" not in printed
    assert "nan" not in printed
    assert ("STAND-IN" in printed) == bool(options)
    assert f"of {311 if options else 1542} cells" in printed.splitlines()[-2]
