import numpy as np
import pytest

import fastrare as fr
from fastrare.definition.limit_state import LimitState
from fastrare.runtime.known import KnownRuns

TITLE = "$DATA1 SOURCE='HSPICE' VERSION='P-2019.06' PARAM_COUNT=0\n.TITLE '* 1 latch'\n"
WRAPPED = """ index            dvt@x1           r                delay
                  temper           alter#
 1                 1.250e-02        1.5000x          2.345e-11
                  25.0000          1
 2                -3.0000m          1.200e+06       failed
                  25.0000          1
"""
INPUTS = {"DVT@x1": fr.Normal(std=0.01), "r": fr.Normal(mean=1e6, std=2e5)}
LATCH = fr.Problem(None, inputs=INPUTS, fails_above={"delay": 5e-11})


def read(folder, *texts, suffixes=(".mt0",)):
    paths = [folder / f"run{suffix}" for suffix in suffixes]
    for path, text in zip(paths, texts, strict=True):
        path.write_text(text)
    runs = KnownRuns(paths if paths[1:] else paths[0], LimitState(LATCH))
    return runs.points, runs.outputs()


@pytest.mark.parametrize(
    "text",
    [
        TITLE + WRAPPED,
        (TITLE + WRAPPED).replace("\n", "\r\n"),
        TITLE
        + "index,dvt@x1,r,delay,temper,alter#\n1,12.5m,1.5x,23.45p,25,1\n2,-3m,1.2meg,failed,25,1\n",
    ],
)
def test_a_measure_file_as_hspice_writes_it(tmp_path, text):
    u, y = read(tmp_path, text)
    np.testing.assert_allclose(u, [[1.25, 2.5], [-0.3, 1]], atol=1e-8)
    np.testing.assert_allclose(y, [[2.345e-11], [np.nan]])


def test_samples_and_measures_in_two_files(tmp_path):
    samples, measures = (
        "index dvt@x1 r status alter#\n1 0.01 1x 1 1\n2 0 1x 1 1\n",
        "index delay\n1 2p\n{} 3p\n",
    )
    u, y = read(tmp_path, samples, TITLE + measures.format(2), suffixes=(".mc0", ".mt0"))
    np.testing.assert_allclose(np.c_[u, 1e12 * y], [[1, 0, 2], [0, 0, 3]], atol=1e-8)
    with pytest.raises(fr.InputError, match="same runs in the same order"):
        read(tmp_path, samples, TITLE + measures.format(3), suffixes=(".mc0", ".mt0"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("delay", "tpd", "no column for the output 'delay'"),
        ("dvt@x1", "dvt@x2", "no column for the input 'DVT@x1'"),
        ("-3.0000m", "-3.0000", "line 7, DVT@x1 is -3, which is outside"),
        ("failed\n                  25.0000          1\n", "", "line 7 has 3 of its 6 values"),
        ("2.345e-11", "", "lacks a value"),
        ("failed\n                  25", "failed\n 85", "line 7, temper changes"),
    ],
)
def test_what_is_wrong_with_one_is_named(tmp_path, old, new, message):
    with pytest.raises(fr.InputError, match=message):
        read(tmp_path, TITLE + WRAPPED.replace(old, new))


@pytest.mark.usefixtures("hasty_learning")
@pytest.mark.parametrize(("on_failure", "kind"), [("error", "bound"), ("fail", "estimate")])
def test_failed_cells_are_never_left_out_of_an_answer(tmp_path, on_failure, kind):
    x = np.random.default_rng(0).normal(size=(400, 2))
    rows = (
        f"{0.01 * a} {1e6 + 2e5 * b} {'failed' if a > 1.5 else 2e-11 + 1e-12 * b}" for a, b in x
    )
    (path := tmp_path / "a.mt0").write_text(TITLE + "dvt@x1 r delay\n" + "\n".join(rows))
    found = fr.estimate(LATCH, 0, known=path, on_failure=on_failure, rng=0)
    assert found.kind == kind and found.interval[0] < 0.0668 < found.interval[1] < 0.12
