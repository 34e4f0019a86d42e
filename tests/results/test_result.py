import json

import pytest

import fastrare as fr
from tests.checks import DATA

STORED = DATA / "result-format-1.json"


@pytest.mark.parametrize("g", ["2 - x1 + 0 * x2", "1 + x1**2", "x1 - 99"])
def test_round_trip_through_strict_json(g):
    result = fr.golden(fr.Problem(g), 1000, rng=0)
    json.loads(result.to_json(), parse_constant=pytest.fail)
    again = fr.Result.from_json(result.to_json())
    assert (again, again.sigma, again.cov, str(again)) == (
        result,
        result.sigma,
        result.cov,
        str(result),
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_format_1_opens_whole(encoding):
    stored = json.loads(STORED.read_text())
    result = fr.Result.from_json(STORED.read_text().encode(encoding))
    assert {key: result.to_dict()[key] for key in stored} == stored
    assert result.probability == result.hits / result.calls
    assert result.failures.shape == (3, 2)


def test_a_released_result_with_modes_opens_whole():
    stored = json.loads(STORED.with_stem("result-format-1-modes").read_text())
    result = fr.Result.from_dict(stored)
    assert stored.items() <= result.to_dict().items()
    assert result.modes[0].share_interval is None


@pytest.mark.parametrize(
    ("change", "words"),
    [({"format": 99}, "Upgrade"), ({"probability": "1e-3"}, "'probability'"),
     ({"interval": [1]}, "'interval'"), ({"kind": "guess"}, "'kind'"), ({"seed": "7"}, "'seed'"),
     ({"notes": "text"}, "'notes'"), ({"details": []}, "'details'")],
)  # fmt: skip
def test_damage_is_named(change, words):
    with pytest.raises(fr.InputError, match=words):
        fr.Result.from_dict(json.loads(STORED.read_text()) | change)


@pytest.mark.parametrize("text", ["", "[]", "{}", "[" * 10**6, b"\xff"], ids=lambda t: repr(t[:3]))
def test_what_is_no_result_is_refused(text):
    with pytest.raises(fr.InputError):
        fr.Result.from_json(text)
