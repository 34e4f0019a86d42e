"""What the import contract of pyproject.toml leaves open."""

import graphlib

import grimp

from tests.checks import ROOT


def test_no_files_import_each_other_in_a_cycle():
    graph = grimp.build_graph("fastrare", cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) == len(imports) > 300


def test_few_modules_lie_at_the_top():
    assert len(list((ROOT / "fastrare").glob("*.py"))) <= 5
