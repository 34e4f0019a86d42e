import pytest

import fastrare as fr

PROBLEM = fr.Problem(lambda x: 1 - x[0], dim=1, vectorized=False, trace=False)


@pytest.fixture(params=["report", "export", "failures"])
def write(request, tmp_path):
    result = fr.estimate(PROBLEM, 50, "mc", rng=0, journal=tmp_path / "run.db")
    if request.param != "export":
        return result.report if request.param == "report" else result.to_csv
    return lambda path: fr.export_samples(tmp_path / "run.db", path)


def test_only_its_own_file_is_replaced(write, tmp_path):
    write(own := tmp_path / "own")
    lines = own.read_bytes().count(b"\n")
    write(own)
    assert own.read_bytes().count(b"\n") == lines > 1
    (other := tmp_path / "other").write_text("load,strength\n1,2\n")
    with pytest.raises(fr.InputError, match="left untouched"):
        write(other)
    assert other.read_text() == "load,strength\n1,2\n"
