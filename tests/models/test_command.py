import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastrare as fr
from fastrare.models import command
from tests.checks import alive, assert_count, codes, wait_for


def script(folder, text):
    path = folder / "model.sh"
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)
    return path


def test_a_template_is_filled_in_a_folder_of_its_own(tmp_path):
    (tmp_path / "in.txt").write_text("{a} {{b}} {c:.1f} {other}\n")
    script(
        tmp_path,
        'test ! -e out.txt && awk \'$4 == "{other}" {print "g =", $3 - $1 - $2}\' in.txt > out.txt',
    )
    model = fr.Command(["./model.sh"], template="in.txt", output_file="out.txt", base=tmp_path)
    problem = fr.Problem(model, inputs={"a": fr.Normal(), "b": fr.Normal(), "c": 1.04})
    result = fr.golden(problem, 200, rng=0, workers=2)
    assert result.hits == fr.golden(fr.Problem("1 - x1 - x2"), 200, rng=0).hits
    assert_count(result, 0.23975)


@pytest.mark.parametrize(
    ("printed", "outputs", "wanted"),
    [
        ("1.5D-3", None, [1.5e-3]),
        ("1 -2, 3e1", None, [1, -2, 30]),
        ('{"a": 1, "b": -2, "state": "ok"}', None, {"a": 1, "b": -2}),
        ("solver 3.1\na = 1\r\nb: 2", None, {"a": 1, "b": 2}),
        ("step 1: u=4 V\nstep 2: u=5 V", r"u=(\S+)", [5]),
        ("u=4", {"u": r"u=(\S+)"}, {"u": 4}),
    ],
)
def test_outputs_are_read(printed, outputs, wanted):
    assert fr.Command(["printf", "%s", printed], outputs=outputs)() == wanted


@pytest.mark.parametrize("printed", ["", "1,5", "step 3 of 7", "1\n2"])
def test_unclear_output_is_a_failed_call(printed):
    with pytest.raises(fr.ModelError, match="could not be read"):
        fr.Command(["printf", "%s", printed])()


def test_there_is_no_shell(tmp_path):
    model = fr.Command(["echo", f"g = 1\n$(touch {tmp_path}/made); touch {tmp_path}/made"])
    assert model() == {"g": 1} and not (tmp_path / "made").exists()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: fr.Command("no-such-program {x1}"), "no program"),
        (lambda: fr.Command("echo {x1} | cat"), "no shell"),
        (lambda: fr.Command("echo", template="absent.txt"), "cannot be read"),
        (lambda: fr.Command("echo", outputs="g="), "one group"),
        (lambda: fr.Command("echo", output_file="../x"), "inside"),
        (lambda: fr.Problem(fr.Command("echo {x1} {x3}"), dim=2), "{x2}"),
    ],
)
def test_mistakes_are_named(make, cause):
    with pytest.raises(fr.InputError) as error:
        make()
    assert cause in str(error.value)


TROUBLES = {
    "exit 3": "code 3",
    "echo 1; kill -SEGV $$": "signal 11",
    "sleep 600": "more than 1 s",
    "echo g = nan": "NaN",
}


@pytest.mark.parametrize("trouble", TROUBLES)
def test_a_failed_call_is_recorded_never_safe_and_leaves_no_process(tmp_path, trouble):
    bad = f"sleep 600 & echo $! >> {tmp_path}/pids; echo trouble >&2; {trouble}"
    text = f"case $1 in 1.[5-9]*|[2-9]*) {bad};; *) echo g = 1;; esac"
    model = fr.Command([script(tmp_path, text), "{x1:.3f}"], timeout=1, folder=tmp_path / "calls")
    problem = fr.Problem(model, dim=1)
    with pytest.raises(fr.ModelError, match=rf"(?s)x1=[12]\..*{TROUBLES[trouble]}.*trouble"):
        fr.estimate(problem, 40, "lhs", rng=0, workers=2)
    result = fr.estimate(
        problem, 40, "lhs", rng=0, workers=4, on_failure="bounds", journal=tmp_path / "j"
    )
    failed = result.details["failed_calls"]
    assert "failed-runs" in codes(result) and result.hits == len(failed) >= 2
    assert all(call["inputs"]["x1"] > 1.499 and "trouble" in call["log"] for call in failed)
    assert not any(alive(int(pid)) for pid in (tmp_path / "pids").read_text().split())
    assert "trouble" in next((tmp_path / "calls").glob("*/stderr.log")).read_text()
    fr.export_samples(tmp_path / "j", tmp_path / "j.csv")
    assert (tmp_path / "j.csv").read_text().count("trouble") == len(failed)


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_no_process_outlives_a_killed_run(tmp_path, how):
    path = script(tmp_path, f"echo $$ >> {tmp_path}/pids; sleep 600")
    code = f"import fastrare as fr; fr.golden(fr.Problem(fr.Command('{path} {{x1}}'), dim=1), 9, workers=2)"
    run = subprocess.Popen([sys.executable, "-c", code], env=os.environ | {"TMPDIR": str(tmp_path)})
    pids = Path(tmp_path, "pids")
    wait_for(lambda: pids.exists() and len(pids.read_text().split()) == 2)
    time.sleep(0.2)
    run.send_signal(how)
    run.wait(60)
    wait_for(lambda: not any(alive(int(pid)) for pid in pids.read_text().split()))


@pytest.mark.parametrize("folder", [None, "calls"])
@pytest.mark.parametrize(
    ("printed", "limits"),
    [('"a =", 1 - ({x1}) "\\nb = nan"', {"a": 0}), ('1 - ({x1}), "nan"', [0, None])],
)
def test_nan_in_an_output_that_has_no_limit(tmp_path, folder, printed, limits):
    command = fr.Command(["awk", f"BEGIN {{ print {printed} }}"], folder=folder, base=tmp_path)
    result = fr.estimate(fr.Problem(command, dim=1, fails_below=limits), 40, "mc", rng=0)
    assert result.hits == fr.golden(fr.Problem("1 - x1"), 40, rng=0).hits > 0


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_a_templates_number_fits_in_twenty_characters(number):
    text = command._fitted(number)
    assert len(text) <= 20 and float(text) == pytest.approx(number, rel=5e-13, abs=0)


@pytest.mark.parametrize(("retries", "attempts"), [(0, 1), (1, 2), (2, 3), (9, 3)])
def test_a_failed_call_is_tried_again(tmp_path, retries, attempts):
    log = tmp_path / "attempts"
    third = script(tmp_path, f'echo >> {log}; test "$(wc -l < {log})" = 3 && echo "$1"')
    model = fr.Command([third, "{x}"], retries=retries)
    if attempts == 3:
        assert model(x=2) == [2]
    else:
        with pytest.raises(fr.ModelError, match="exited with code 1"):
            model(x=2)
    assert len(log.read_text()) == attempts
