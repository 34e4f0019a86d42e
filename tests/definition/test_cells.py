import pytest

from fastrare.definition.files.cells import header_and_rows


@pytest.mark.parametrize(
    ("text", "header", "row"),
    [
        ("R\n1.5\n", ["R"], ["1.5"]),
        ("A title; with, marks\n\nR\tS\n1\t2\nR\tS\n", ["R", "S"], ["1", "2"]),
        ("Load, kN;R\n1,5;2,5\n", ["Load, kN", "R"], ["1,5", "2,5"]),
        ('"a; b",R,|V|\n1,2,3\n', ["a; b", "R", "|V|"], ["1", "2", "3"]),
        ("v(a,b)|y\n1|2\n", ["v(a,b)", "y"], ["1", "2"]),
        ('"v(a,b)",y\n1,2\n', ["v(a,b)", "y"], ["1", "2"]),
        ("# remark\n" * 200 + "R, S\n1, 2\n", ["R", "S"], ["1", "2"]),
    ],
)
def test_the_header_and_its_delimiter(text, header, row):
    found, rows = header_and_rows(text, lambda cells: len({"R", "v(a,b)"} & set(cells)))
    assert (found, [cells for _, cells in rows]) == (header, [row])
