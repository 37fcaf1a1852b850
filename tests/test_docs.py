"""The examples in the README, the manual and the docstrings run, and print what they show."""

import doctest
import io
import re
import runpy
import textwrap
import warnings
from contextlib import nullcontext, redirect_stdout
from decimal import Decimal
from pathlib import Path

import pandas as pd
import pytest

import eigenpanel as ep

ROOT = Path(__file__).parents[1]
EXAMPLE = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.DOTALL | re.MULTILINE)
DECIMAL = re.compile(r"([-+]?\d+\.\d+(?:e[-+]?\d+)?)")
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXPORTS = [getattr(module, name) for module in (ep, ep.simulate) for name in module.__all__]


@pytest.fixture(autouse=True)
def _scratch_folder(tmp_path, monkeypatch):
    import matplotlib.pyplot as plt

    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


def is_same_output(shown, printed):
    """Equal but for spaces and one unit in the last digit of a decimal, which rounding may flip."""
    ours, theirs = DECIMAL.split(shown), DECIMAL.split(printed)
    if [text.split() for text in ours[::2]] != [text.split() for text in theirs[::2]]:
        return False
    pairs = zip(map(Decimal, ours[1::2]), map(Decimal, theirs[1::2]), strict=True)
    return all(abs(a - b) <= Decimal(1).scaleb(a.as_tuple().exponent) for a, b in pairs)


def output_of(block, name, namespace):
    """What it prints, with its warnings in their place and wrapped as the notes of a summary."""

    def show(message, category, *_):
        print(textwrap.fill(f"{category.__name__}: {message}", 78, subsequent_indent="  "))

    with warnings.catch_warnings(), redirect_stdout(io.StringIO()) as printed:
        warnings.simplefilter("ignore")  # those of other libraries depend on their versions
        warnings.simplefilter("always", ep.EigenpanelWarning)
        warnings.showwarning = show
        with pd.option_context("display.width", 100, "display.max_columns", 20):
            exec(compile(block, name, "exec"), namespace)
    return printed.getvalue()


def run_page(text, name):
    """A Python block that prints or warns is followed by a `text` block with all of that."""
    namespace = {"__name__": "example"}
    for block, shown in EXAMPLE.findall(text):
        printed = output_of(block, name, namespace)
        assert is_same_output(shown, printed), f"{name} is stale; the code prints\n{printed}"


@pytest.mark.parametrize(
    "page", [p for p in PAGES if EXAMPLE.search(p.read_text("utf-8"))], ids=lambda p: p.name
)
def test_page_runs_and_prints_what_it_shows(page):
    run_page(page.read_text("utf-8"), str(page))


@pytest.mark.parametrize(
    "code", ["print(1)", "import warnings, eigenpanel; warnings.warn('!', eigenpanel.DataWarning)"]
)
def test_output_that_is_not_shown_is_caught(code):
    with pytest.raises(AssertionError, match="stale"):
        run_page(f"```python\n{code}\n```\n", "page")


@pytest.mark.parametrize(
    ("shown", "is_current"),
    [
        ("x1 -0.3502 46 1.2e-05", True),
        ("x1   -0.3503  46  1.3e-05", True),
        ("x1 -0.3504 46 1.2e-05", False),
        ("x1 0.3502 46 1.2e-05", False),
        ("x1 -0.3502 47 1.2e-05", False),
        ("x1 -0.3502 46 1.2e-06", False),
        ("x2 -0.3502 46 1.2e-05", False),
        ("x1 -0.3502 46", False),
    ],
)
def test_stale_output_is_caught(shown, is_current):
    page = f"```python\nprint('x1 -0.3502 46 1.2e-05')\n```\n\n```text\n{shown}\n```\n"
    with nullcontext() if is_current else pytest.raises(AssertionError, match="stale"):
        run_page(page, "page")


@pytest.mark.filterwarnings("ignore::eigenpanel.EigenpanelWarning")
@pytest.mark.parametrize(
    "export", [e for e in EXPORTS if ">>>" in (e.__doc__ or "")], ids=lambda e: e.__name__
)
def test_docstring_examples_run(export):
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
    for examples in doctest.DocTestFinder().find(export):
        runner.run(examples)
    assert runner.failures == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#\s]+)", EXAMPLE.sub("", page.read_text("utf-8")))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_the_files_that_a_page_names_exist(page):
    named = re.findall(r"\b(?:bench|examples|tests)/[\w/]+\.\w+", page.read_text("utf-8"))
    assert [path for path in named if not (ROOT / path).exists()] == []


def test_the_first_example_proves_its_minimum(capsys):
    runpy.run_path(str(ROOT / "examples" / "cigarette_demand.py"))
    assert "The global minimum is proven." in capsys.readouterr().out
