import csv
import json
from pathlib import Path

import pytest
from scipy.special import ndtr
from typer.testing import CliRunner

import fastrare as fr
from fastrare.cli.commands import app

pytestmark = pytest.mark.usefixtures("hasty_learning")

FILE = """
units = { W = "m", x = "m", g = "m" }
[model]
formula = "W - x * T"
[inputs]
W = "4u"
T = 1
x = { mean = 0, std = "1u" }
[target]
sigma = 5
[design]
solve = "W"
between = ["2u", "20u"]
over = { T = [1, 1.5] }
sweep = { W = { from = "3u", to = "5u", count = 3 } }
"""


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("p.toml").write_text(FILE)


def run(*words):
    return CliRunner().invoke(app, list(words), catch_exceptions=False)


def answer(*words):
    return json.loads(run(*words, "--json").stdout)


def calls(*words):
    return answer(*words, "--budget", "400", "--seed", "0")


def test_solve_takes_the_files_question_and_flags_override_it():
    assert calls("solve", "p.toml")["value"] == pytest.approx(7.5e-6, rel=0.003)
    other = calls("solve", "p.toml", "--sigma", "4", "--over", "T=2", "--between", "1u", "9u")
    assert other["value"] == pytest.approx(8e-6, rel=0.003)


@pytest.mark.parametrize("values", [(), ("W=3u,4u,5u",), ("W=3u:5u:3",)])
def test_sweep(values):
    found = calls("sweep", "p.toml", *values)["results"]
    assert [each["sigma"] for each in found] == pytest.approx([3, 4, 5], abs=0.02)


def test_quantile():
    assert calls("quantile", "p.toml")["value"] == pytest.approx(-3.5e-6, abs=0.03e-6)


def test_set_replaces_inputs():
    found = calls("estimate", "p.toml", "--set", "W=6u", "--set", 'x={mean=0, std="2u"}')
    assert found["sigma"] == pytest.approx(3, abs=0.02)


def test_a_stored_result_answers_more():
    Path("r.json").write_text(json.dumps(calls("estimate", "p.toml")))
    assert answer("sensitivities", "r.json")["x"]["mean"][0] == pytest.approx(4.226e6, rel=0.05)
    other = answer("reweight", "r.json", 'x={mean="0.2u", std="1u"}')
    assert other["probability"] == pytest.approx(ndtr(-3.8), rel=0.05)
    run("report", "r.json", "r.html")
    assert "Misses the target" in Path("r.html").read_text()


def test_a_campaign():
    Path("p.toml").write_text(FILE.replace('formula = "W - x * T"', "elsewhere = true"))
    common = "p.toml", "runs.csv", "--journal", "lab.db"
    while run("ask", *common, "--budget", "20", "--seed", "0").exit_code == 0:
        head, *rows = csv.reader(Path("runs.csv").read_text().splitlines())
        filled = [[*row[:-1], str(4e-6 - float(row[head.index("x")]))] for row in rows]
        Path("runs.csv").write_text("\n".join(map(",".join, [head, *filled])))
        run("tell", *common)
    assert answer("result", "p.toml", "--journal", "lab.db")["sigma"] == pytest.approx(4, abs=0.02)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("sweep", "p.toml", "W"), "a name and a value"),
        (("sweep", "p.toml", "W=1:2"), "first:last:count"),
        (("solve", "p.toml", "T"), "where to look for T"),
        (("tell", "p.toml", "runs.csv", "--journal", "none.db"), "begins with ask"),
    ],
)
def test_bad_commands(words, message):
    with pytest.raises(fr.InputError, match=message):
        run(*words)
