"""Every public name says what it takes, and has an example that runs."""

import doctest
import inspect
import re

import pytest

import fastrare as fr
from tests.checks import ROOT

pytestmark = pytest.mark.usefixtures("hasty_learning")

PUBLIC = {name: getattr(fr, name) for name in fr.__all__ if name not in ("plots", "problems")}
PUBLIC |= {f"plots.{name}": getattr(fr.plots, name) for name in fr.plots.__all__}
PUBLIC |= {f"problems.{name}": getattr(fr.problems, name) for name in ("get", "names")}
INTERNAL = {"analysis"}  # a result reads it through its properties


@pytest.mark.parametrize("name", PUBLIC)
def test_its_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, None)
    outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert outcome.attempted > 1 and not outcome.failed


@pytest.mark.parametrize("name", [name for name in PUBLIC if not name.endswith("Error")])
def test_each_argument_is_described(name):
    described = set(re.findall(r"^ +\**(\w+): ", PUBLIC[name].__doc__, re.M))
    assert set(inspect.signature(PUBLIC[name]).parameters) - INTERNAL <= described


def test_the_reference_lists_each_name_once():
    text = "".join(page.read_text() for page in (ROOT / "docs/reference").glob("*.md"))
    assert sorted(re.findall(r"^::: fastrare\.(\S+)", text, re.M)) == sorted(PUBLIC)
