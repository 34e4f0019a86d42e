import pytest

import fastrare as fr

# The resistance from out to ground.
MEASURE = "vs s 0 1\ng1 0 out s 0 1\n.dc vs 1 2 1\n.meas dc v min v(out)\n.end\n"


@pytest.fixture
def model(tmp_path):
    def make(cards, measure=MEASURE, files=None, **options):
        for name, text in {"a.cir": f"title\n{cards}\n{measure}", **(files or {})}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)
        return fr.Ngspice(tmp_path / "a.cir", **options)

    return make


def checked(circuit, output=None, **options):
    """Its problem, once that has agreed with plain ngspice and found no doubt."""
    problem = fr.Problem(circuit, fails_below={output: -1e9} if output else -1e9, **options)
    assert fr.check(problem).warnings == []
    return problem


def at(problem, *normals):
    """The outputs at a point of standard normal space."""
    values = [
        problem._inputs.values[name].from_normal(u).item()
        for name, u in zip(problem.input_names, normals, strict=True)
    ]
    return problem.g(**dict(zip(problem.input_names, values, strict=True)))
