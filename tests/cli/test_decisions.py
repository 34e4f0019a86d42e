"""The commands and problem-file keys for sign-off and for decisions, against closed forms."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from scipy.special import ndtr
from scipy.stats import t as student

import fastrare as fr
from tests.cli.test_design import answer, run
from tests.design.chips import chip_case

pytestmark = pytest.mark.usefixtures("hasty_learning")

INPUTS = "[inputs]\nx = { std = 1 }\ny = { std = 1 }\nw = 6\nv = 0\n[run]\nbudget = 100\n"
CHIP = 'shared = ["x"]\n[model]\nformula = "w - 0.6 * x - 0.8 * y"\n[array]\ncells = 67108864\n'


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def asked(command, text, *words):
    """The stored answer, which must also give a report."""
    Path("p.toml").write_text(text + INPUTS)
    found = answer(command, "p.toml", "--seed", "0", *words)
    Path("a.json").write_text(json.dumps(found))
    assert run("report", "a.json", "a.html").exit_code == 0
    return found


def test_the_yield_of_an_array():
    found = fr.ArrayYield.from_dict(asked("array-yield", CHIP))
    assert found.loss == pytest.approx(chip_case("a plane")[2], rel=0.05)
    apart = fr.ArrayYield.from_dict(asked("array-yield", CHIP, "--shared", "", "--cells", "1e6"))
    assert apart.loss == pytest.approx(1e6 * ndtr(-6), rel=0.05)


def test_a_yield_as_the_target():
    text = CHIP + f"yield = {1 - chip_case('a plane')[2]}\n"
    assert asked("solve", text, "w", "--between", "4", "8")["value"] == pytest.approx(6, abs=0.02)


def test_the_cheapest_design_with_a_target_for_each_output():
    text = """[model]
formula = { a = "w - x", b = "v - y" }
[design]
optimize = { w = [1, 8], v = [1, 8] }
cost = "w + 2 * v"
sigma = { a = 4, b = 3 }
"""
    assert asked("optimize", text)["values"] == pytest.approx({"w": 4, "v": 3}, abs=0.03)


def test_a_lifetime():
    text = '[model]\nformula = { a = "5 - x", b = "4 - x" }\n[design]\ntimes = [10, 20]\n'
    found = fr.Lifetime.from_dict(asked("lifetime", text, "--sigma", "4.5"))
    assert found.probabilities == pytest.approx(ndtr([-5, -4]), rel=0.05)
    assert found.time_past() == 20


def test_observations_in_the_file_and_as_a_flag():
    text = '[model]\nformula = "w - x - y"\n[[observed]]\noutput = "x"\nvalue = 2\nstd = 1\n'
    assert asked("estimate", text)["sigma"] == pytest.approx(5 / 1.5**0.5, abs=0.03)
    both = asked("estimate", text, "--observed", "y={value=0, std=1}")
    assert both["sigma"] == pytest.approx(5, abs=0.03)


def test_design_values_and_partial_factors():
    asked("estimate", '[model]\nformula = "w - 0.6 * x - 0.8 * y"\n')
    line = next(
        each for each in run("factors", "a.json", "x=2").stdout.splitlines() if "x " in each
    )
    assert [float(word) for word in line.split()[1:]] == pytest.approx([3.6, 1.8], rel=0.03)


def test_a_fitted_input_and_the_ranking_of_families():
    values = np.array([312, 298, 331, 305, 324])
    Path("d.csv").write_text("piece,R\n" + "".join(f"p{k},{v}\n" for k, v in enumerate(values)))
    Path("p.toml").write_text(
        '[model]\nformula = "R - 200"\n[inputs]\nR = { fit = "normal", file = "d.csv", column = "R" }\n'
    )
    exact = student.cdf(200, 4, values.mean(), values.std(ddof=1) * 1.2**0.5)
    found = answer("estimate", "p.toml", "--budget", "60", "--seed", "0")
    assert found["probability"] == pytest.approx(exact, rel=0.03)
    ranked = answer("fit", "d.csv", "R", "--report", "f.html")
    assert [row["family"] for row in ranked] == list(fr.fit(values))


def test_a_table_alone_gives_the_points_to_run_next():
    x = np.random.default_rng(0).standard_normal((200, 2))
    rows = np.c_[x, 4 - 0.6 * x[:, 0] - 0.8 * x[:, 1]]
    np.savetxt("runs.csv", rows, delimiter=",", header="x,y,g", comments="")
    words = "--budget", "0", "--known", "runs.csv", "--next", "next.csv"
    assert asked("estimate", "[model]\nelsewhere = true\n", *words)["sigma"] == pytest.approx(
        4, abs=0.05
    )
    points = list(csv.DictReader(Path("next.csv").read_text().splitlines()))
    margins = [4 - 0.6 * float(row["x"]) - 0.8 * float(row["y"]) for row in points]
    assert np.mean(np.abs(margins) < 0.2) > 0.25  # the others look for further ways to fail


def test_a_size_from_runs_made_elsewhere_in_batches():
    Path("p.toml").write_text("[model]\nelsewhere = true\n" + INPUTS)
    common, sizes = ("p.toml", "runs.csv", "--journal", "lab.db"), []
    question = "w", "--between", "2", "8", "--sigma", "5", "--batch", "25", "--seed", "0"
    done = run("solve", "p.toml", *question, "--journal", "lab.db", "--ask", "runs.csv")
    while done.exit_code == 0:
        head, *rows = csv.reader(Path("runs.csv").read_text().splitlines())
        w, x = head.index("w"), head.index("x")
        filled = [[*row[:-1], str(float(row[w]) - float(row[x]))] for row in rows]
        Path("runs.csv").write_text("\n".join(map(",".join, [head, *filled])))
        sizes.append(len(rows))
        run("tell", *common)
        done = run("ask", *common)
    assert sizes == [25] * 4
    assert answer("result", "p.toml", "--journal", "lab.db")["value"] == pytest.approx(5, abs=0.02)


@pytest.mark.parametrize(
    ("command", "text", "message"),
    [
        ("array-yield", "", "how many cells"),
        ("array-yield", "[array]\ncell = 8\n", "cells"),
        ("array-yield", "[array]\ncells = 8\nword = 1.5\n", "whole"),
        ("optimize", "", "bounds and a cost"),
        ("optimize", "[design]\noptimize = { w = [1] }\n", "two numbers"),
        ("lifetime", "", "Give the times"),
        ("estimate", "[[observed]]\nvalue = 1\n", "names what was seen"),
    ],
)
def test_a_question_that_is_not_whole(command, text, message):
    with pytest.raises(fr.InputError, match=message):
        asked(command, '[model]\nformula = "w - x"\n' + text)
