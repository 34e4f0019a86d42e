import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastrare as fr
from fastrare.base.text import read_text, spice_number
from tests.checks import DATA, outcome

TOML, TABLE = (
    (DATA / name).read_text("utf-8") for name in ("problem-format-1.toml", "inputs-format-1.csv")
)
BEAM = fr.Problem(
    {"strength": "R - c * S", "sag": "S * L / 1e3"},
    inputs={
        "R": fr.LogNormal(mean=120.5, std=20), "S": fr.Gumbel(mean=43.25, std=7.5), "k": 2500, "c": 1.5,
        "L": fr.Uniform(low=0.9, high=1.1),
    },
    correlation={("R", "S"): 0.3}, fails_below={"strength": 0}, fails_above={"sag": 0.062},
)  # fmt: skip


def load(folder, toml=TOML, table=TABLE, encoding="utf-8"):
    (folder / "p.toml").write_bytes(toml.encode(encoding))
    (folder / "inputs-format-1.csv").write_bytes(table.encode(encoding))
    return fr.load_problem(folder / "p.toml")


SAVED = {
    "as stored": {},
    "utf-16": {"encoding": "utf-16"},
    "windows": {
        "toml": TOML.replace("\n", "\r\n"),
        "table": TABLE.replace("\n", "\r\n"),
        "encoding": "cp1252",
    },
    "a mark": {"encoding": "utf-8-sig"},
    "semicolons": {"table": "sep=;\n" + TABLE.replace(",", ";").replace(".", ",")},
    "a title": {"table": "My beam\n\n" + TABLE.replace("name,d", " Name , D") + ",,,\n"},
}


@pytest.mark.parametrize("how", SAVED)
def test_the_stored_sample_reads_as_the_same_problem_however_saved(tmp_path, how):
    found, wanted = (
        fr.golden(problem, 10**4, rng=0) for problem in (load(tmp_path, **SAVED[how]), BEAM)
    )
    assert found.hits > 100 and outcome(found) == outcome(wanted)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("[limits]", "[limts]", "Did you mean 'limits'"),
        ("fails_above", "fail_above", "Did you mean 'fails_above'"),
        ("sag = {", "sags = {", "Did you mean 'sag'"),
        ("uniform", "unifrom", "Did you mean 'uniform'"),
        ("high =", "hihg =", "Did you mean 'high'"),
        ('"62m"', "62m", "needs quotes"),
        ('"62m"', '"6%"', "must be a number"),
        ("format = 1", "format = 2", "Upgrade"),
        ("c = 1.5", "c = " + "[" * 5000, "nested"),
        ("c = 1.5", "#" * 5 * 2**20, "limit of 4 MB"),
        ("mean,", "maen,", "Did you mean 'mean'"),
        ("120.5,20,", "120,5,20,", "no named column"),
        ("120.5", '"1,205"', "ambiguous"),
        ("note\n", "note\n,,V,mV,,\n", "Line 2 has mean in V, std in mV"),
        ("note\n", "note\n,,MPa,%,,\n", "not converted"),
        ("k,con", "R,con", "already"),
        ("k,constant,,,2.5k", "Total,,1,2,", "no distribution"),
        ("7.5", "", "Line 3.*takes"),
    ],
    ids=lambda text: text[:20],
)
def test_mistakes_are_named(tmp_path, old, new, cause):
    with pytest.raises(fr.InputError, match=cause):
        load(tmp_path, TOML.replace(old, new), TABLE.replace(old, new))


@pytest.mark.parametrize("units", ["", ";;\n", ";[kN];[kN]\n", "Unit;MPa;MPa\n", "-;-;-\n"])
@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2,000.5", 2000.5), ("2.000,5", 2000.5), ("2 000,5", 2000.5), ("2\u202f000,5", 2000.5),
        ("2'000.5", 2000.5), ("-1,500,000", -1.5e6), ("1.500.000", 1.5e6), ("1 500", 1500),
        ("1.500", 1.5), ("0,125", 0.125), ("1,500E+03", 1500), ("1,200.5k", 1200500),
        ("1,500", "ambiguous"), ("1,500k", "ambiguous"), ("1,50,0.5", "must be a number"),
    ],
)  # fmt: skip
def test_numbers_as_spreadsheets_write_them(tmp_path, text, value, units):
    def mean():
        toml = 'inputs_table = "t.csv"\n[model]\nformula = "a"'
        (tmp_path / "p.toml").write_text(toml)
        (tmp_path / "t.csv").write_text(f"name;mean;std\n{units}a;{text};1\n", "utf-8")
        problem = fr.load_problem(tmp_path / "p.toml")
        return problem._inputs.values["a"].mean

    if isinstance(value, str):
        with pytest.raises(fr.InputError, match=value):
            mean()
    else:
        assert mean() == value


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1meg", 1e6),
        ("1M", 1e-3),
        ("60mV", 0.06),
        ("2.2uF", 2.2e-6),
        ("1e3k", 1e6),
        ("-.5 n", -5e-10),
        ("1x", None),
        ("1k5", None),
    ],
)
def test_spice_numbers(text, value):
    assert spice_number(text) == value


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_plain_numbers_keep_every_digit(value):
    assert spice_number(repr(value)) == value


VALUES = [
    "1",
    "true",
    '"x"',
    "[]",
    "[1, 2]",
    "[[1]]",
    "{}",
    "{ a = 1 }",
    "nan",
    "1979-05-27",
    '["a"]',
]


@given(
    st.sampled_from([i for i, line in enumerate(TOML.splitlines()) if "=" in line]),
    st.sampled_from(VALUES),
)
def test_any_value_is_read_or_refused(tmp_path_factory, line, value):
    lines = TOML.splitlines()
    lines[line] = f"{lines[line].partition('=')[0]}= {value}"
    try:
        problem = load(tmp_path_factory.getbasetemp(), "\n".join(lines))
    except fr.InputError:
        return
    assert problem.dim >= 2


def test_a_command_runs_from_the_files_folder(tmp_path):
    (tmp_path / "g.awk").write_text("BEGIN { print 1 - ARGV[1] }")
    problem = load(
        tmp_path, '[model]\ncommand = "awk -f g.awk -- {a}"\ntimeout = "60s"\n[inputs]\na = {}'
    )
    assert fr.golden(problem, 50, rng=0).hits == fr.golden(fr.Problem("1 - x1"), 50, rng=0).hits


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]
)
@given(
    st.lists(
        st.sampled_from(["name,", "R", "1.5", "\n", " ", "é", "µ", "°", "“x”", "±"]), max_size=40
    )
)
def test_short_files_in_each_encoding(tmp_path_factory, encoding, words):
    path, text = tmp_path_factory.getbasetemp() / "short.txt", "# " + "".join(words)
    path.write_bytes(text.encode(encoding))
    assert read_text(path, "file", 10**6) == text
