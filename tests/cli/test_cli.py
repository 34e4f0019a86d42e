import json
import sys

import pytest

import fastrare as fr
from fastrare.cli import main
from tests.checks import assert_count


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "mine.py").write_text(
        "import fastrare as fr\nprint('noise')\n"
        "def g(x): return 3 - x[:, 0]\nproblem = fr.Problem(g, dim=2)\n"
    )

    def run(line):
        monkeypatch.setattr(sys, "argv", ["fastrare", *line.split()])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return run


def test_golden_prints_the_interval(command):
    code, out, err = command("golden leaf --samples 1e7 --seed 0")
    assert (code, err) == (0, "")
    assert f"{fr.golden(fr.problems.get('leaf'), 1e7, rng=0).interval[1]:.4e}" in out


@pytest.mark.parametrize("target", ["mine.py:problem", "mine.py:g --dim 1"])
def test_json_is_alone_on_standard_output(command, target):
    code, out, _ = command(f"golden {target} --samples 1e6 --seed 0 --json")
    assert code == 0
    assert_count(fr.Result.from_json(out), 1.3499e-3)


def test_problems(command):
    assert [row["name"] for row in json.loads(command("problems --json")[1])] == fr.problems.names()
    assert "4.7934e-06" in command("problems")[1]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("golden lef", "Did you mean 'leaf'"),
        ("golden gone.py:g", "no file"),
        ("golden mine.py", "which problem"),
        ("golden mine.py:g", "--dim"),
        ("golden leaf --samples 0", "at least 1"),
        ("golden leaf --samples many", "whole number"),
        ("golden leaf --dim 3", "dimension 2"),
    ],
)
def test_a_mistake_is_one_message_and_exit_2(command, line, words):
    code, _, err = command(line)
    assert code == 2
    assert words in err
    assert "Traceback" not in err


def test_estimate(command):
    code, out, _ = command("estimate leaf --budget 5e3 --method subset --seed 1 --json")
    wanted = fr.estimate(fr.problems.get("leaf"), 5000, "subset", rng=1)
    assert (code, fr.Result.from_json(out).probability) == (0, wanted.probability)


def test_compare(command):
    code, out, _ = command("compare leaf mine.py:problem --methods mc,subset --runs 2 --json")
    assert code == 0
    assert [row["method"] for row in json.loads(out)] == ["mc", "subset"] * 2
