"""Finds the problem that a command line names."""

import importlib.util
import sys
from pathlib import Path

from fastrare import problems
from fastrare.definition.files.toml import load_problem
from fastrare.definition.problem import Problem
from fastrare.errors import FastrareError, InputError, unknown


def load(target: str, dim: int | None) -> Problem:
    """A catalogue name, a file, or `module.py:name`: a Problem, or with `dim` a function or formula."""
    if target.lower().endswith(".toml"):
        if dim is not None:
            raise InputError("A problem file names its own inputs, so leave --dim out.")
        return load_problem(target)
    if Path(target).suffix.lower() in (".cir", ".sp", ".spice", ".net"):
        raise InputError(f"A netlist needs limits, so name {target} in a TOML problem file.")
    file, _, name = target.rpartition(":")
    if not file.endswith(".py"):
        if target.endswith(".py"):
            raise InputError(f"Say which problem in the file, as in {target}:problem.")
        return problems.get(target, dim=dim)
    members = _run(Path(file))
    if name not in members:
        raise unknown(f"name in {file}:", name, (key for key in members if key[0] != "_"))
    found = members[name]
    if isinstance(found, Problem):
        if dim not in (None, found.dim):
            raise InputError(f"{target} has {found.dim} random inputs, so leave --dim out.")
        return found
    if dim is None and callable(found):
        raise InputError(f"{target} is a function. Give --dim, or wrap it in fr.Problem.")
    return Problem(found, dim=dim, name=name)  # type: ignore[arg-type]


def _run(path: Path) -> dict[str, object]:
    spec = importlib.util.spec_from_file_location(path.stem, path)
    if not path.is_file() or spec is None or spec.loader is None:
        raise InputError(f"There is no file {path}.")
    module = importlib.util.module_from_spec(spec)
    sys.modules.setdefault(path.stem, module)
    sys.path.insert(0, str(path.resolve().parent))  # as `python module.py` would
    try:
        spec.loader.exec_module(module)
    except FastrareError:
        raise
    except Exception as error:
        raise InputError(f"Running {path} raised {type(error).__name__}: {error}") from error
    return vars(module)
