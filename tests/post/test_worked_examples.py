"""The examples run from raw data to a table and a figure."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    def run_example(name, *arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        variables = runpy.run_path(str(EXAMPLES / name))
        (figure,) = tmp_path.glob("*.png")
        assert imread(figure).std() > 0
        return variables, capsys.readouterr().out

    return run_example


def test_the_dynamic_model(run):
    with pytest.warns(UserWarning, match="builds up"):  # without factors
        variables, printed = run("long_run_demand.py")
    assert variables["res"].warnings == ()
    b = variables["res"].params
    elasticity = b["real_price"] / (1 - b["lag(packs)"])
    assert elasticity < b["real_price"] < 0
    assert f"{elasticity:.3f}" in printed


def test_the_event_study(run):
    variables, printed = run("event_study.py")
    assert [name[-3:-1] for name in variables["leads"]] == ["-5", "-4", "-3", "-2"]
    assert "Wald test" in printed


def test_the_favar_on_a_file_in_the_layout_of_fred_md(run, tmp_path):
    names = ["RPI", "INDPRO", "UNRATE", "AWHMAN", "HOUST", "FEDFUNDS", "GS10", "CPIAUCSL"]
    names += ["PCEPI", "CES3000000008"]
    rng = np.random.default_rng(0)
    growth = rng.normal(size=(300, 3)) @ rng.normal(size=(3, 10)) + rng.normal(size=(300, 10))
    dates = [f"{day.month}/1/{day.year}" for day in pd.date_range("1959", periods=300, freq="MS")]
    file = pd.DataFrame(np.exp(0.01 * growth.cumsum(axis=0)), dates, names)
    file["FEDFUNDS"] = 5 + growth[:, 5]
    file = pd.concat([pd.DataFrame(5, ["Transform:"], names), file])
    file.to_csv(tmp_path / "fred.csv", index_label="sasdate")
    variables, printed = run("monetary_policy.py", tmp_path / "fred.csv")
    assert variables["responses"].estimate.loc[0, "FEDFUNDS"] == pytest.approx(0.25)
    assert "INDPRO" in printed


def test_tight_money_lowers_output_in_a_real_vintage(run, data_dir):
    responses = run("monetary_policy.py", data_dir / "fredmd_2019-09.csv")[0]["responses"]
    assert responses.upper.loc[18, "INDPRO"] < 0 < responses.lower.loc[18, "UNRATE"]


def test_the_counterfactual(run):
    variables, printed = run("castle_laws.py")
    assert f"{variables['res'].att:.4f}" in printed
