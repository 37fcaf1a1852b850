"""The examples in the README, the manual and the docstrings run, and print what they show."""

import doctest
import re
import runpy
from contextlib import nullcontext
from decimal import Decimal
from pathlib import Path

import pytest

import eigenpanel as ep

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```(python|text)\n(.*?)^```", re.DOTALL | re.MULTILINE)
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


def run_page(text, name, capsys):
    """A `text` block is all that the Python block before it prints."""
    namespace, printed = {"__name__": "example"}, ""
    for language, block in BLOCK.findall(text):
        if language == "python":
            exec(compile(block, name, "exec"), namespace)
            printed = capsys.readouterr().out
        else:
            assert is_same_output(block, printed), f"{name} is stale; the code prints\n{printed}"


@pytest.mark.filterwarnings("ignore::eigenpanel.EigenpanelWarning")
@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text("utf-8"))], ids=lambda p: p.name
)
def test_page_runs_and_prints_what_it_shows(page, capsys):
    run_page(page.read_text("utf-8"), str(page), capsys)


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
def test_stale_output_is_caught(shown, is_current, capsys):
    page = f"```python\nprint('x1 -0.3502 46 1.2e-05')\n```\n\n```text\n{shown}\n```\n"
    with nullcontext() if is_current else pytest.raises(AssertionError, match="stale"):
        run_page(page, "page", capsys)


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
    targets = re.findall(r"\]\((?!https?:)([^)#\s]+)", BLOCK.sub("", page.read_text("utf-8")))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_the_files_that_a_page_names_exist(page):
    named = re.findall(r"\b(?:bench|examples|tests)/[\w/]+\.\w+", page.read_text("utf-8"))
    assert [path for path in named if not (ROOT / path).exists()] == []


def test_the_first_example_proves_its_minimum(capsys):
    runpy.run_path(str(ROOT / "examples" / "cigarette_demand.py"))
    assert "The global minimum is proven." in capsys.readouterr().out
