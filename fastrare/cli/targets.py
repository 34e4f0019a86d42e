"""Finds the problem that a command line names."""

import importlib.util
import sys
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

from fastrare import problems
from fastrare.base.errors import FastrareError, InputError, unknown
from fastrare.definition.files.design import Design, is_number
from fastrare.definition.files.inputs import read_input
from fastrare.definition.files.notation import Notation
from fastrare.definition.files.toml import (
    load_design,
    load_problem,
    notation_of,
    parsed,
    read_observation,
)
from fastrare.definition.problem import Problem
from fastrare.models.spice.corners import CORNER


def load(
    target: str,
    dim: int | None,
    changes: list[str] | None = None,
    observed: list[str] | None = None,
) -> Problem:
    problem = _named(target, dim)
    notation = notation_of(problem)
    for text in observed or ():
        ((name, entry),) = named_values([text], "'R={above=150}'").items()
        problem = problem.given(read_observation(name, parsed(f"it = {entry}")["it"], notation))
    return (
        problem.replace(read_changes(changes, problem.input_names, notation))
        if changes
        else problem
    )


def design_of(target: str) -> tuple[Design, Notation]:
    return load_design(target) if target.lower().endswith(".toml") else (Design(), Notation())


def named_values(texts: Iterable[str], example: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals and value):
            raise InputError(f"Expected a name and a value, as in {example}, not {text!r}.")
        if name in found:
            raise InputError(f"{name!r} is given twice.")
        found[name] = value
    return found


def read_changes(texts: list[str], names: Collection[str], notation: Notation) -> dict[str, Any]:
    """Inputs, each a number or a table as in a problem file."""
    return {
        name: text
        if name == CORNER and name not in names and not is_number(text)
        else read_input(
            name, parsed(f"it = {text}")["it"] if text[0] == "{" else text, names, Path(), notation
        )
        for name, text in named_values(texts, "W=1.2").items()
    }


def _named(target: str, dim: int | None) -> Problem:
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
