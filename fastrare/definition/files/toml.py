"""The problem file. docs/problem-files.md describes its format."""

import json
import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from fastrare.base.arguments import probability_of
from fastrare.base.errors import InputError, unknown
from fastrare.base.text import read_text
from fastrare.definition.files.design import Design, read_design
from fastrare.definition.files.entries import keyed, plain
from fastrare.definition.files.inputs import read_input
from fastrare.definition.files.notation import Notation, Reader
from fastrare.definition.files.table import read_table
from fastrare.definition.observed import Observed
from fastrare.definition.problem import Problem, read_units
from fastrare.models.command import Command
from fastrare.models.spice.ngspice import Ngspice

FORMAT = 1
MOST_BYTES, MOST_COPULA_BYTES = 4 * 2**20, 64 * 2**20
_TOP = (
    "format",
    "name",
    "model",
    "inputs",
    "inputs_table",
    "correlation",
    "rank_correlation",
    "copula",
    "units",
    "target",
    "shared",
    "design",
    "array",
    "run",
    "observed",
    "limits",
    "system",
    "reference",
    "reference_source",
)
_MODELS = {
    "formula": (),
    "elsewhere": (),
    "netlist": ("outputs", "mismatch", "timeout", "corner", "temperature", "parameters"),
    "command": (
        "template",
        "input_file",
        "files",
        "outputs",
        "output_file",
        "timeout",
        "folder",
        "retries",
    ),
}
_number = Notation().number  # of what has no unit
_LIMITS = "fails_below", "fails_above", "fails_between"
_TEXTS = (
    "netlist",
    "template",
    "input_file",
    "output_file",
    "folder",
    "name",
    "inputs_table",
    "copula",
    "system",
    "reference_source",
)


def load_problem(path: str | os.PathLike[str]) -> Problem:
    """Reads a problem file.

    Args:
        path: A TOML file. Paths in it start from its folder.

    Returns:
        The problem that it describes.

    Examples:
        >>> import fastrare as fr
        >>> from pathlib import Path
        >>> _ = Path("plane.toml").write_text('[model]\\nformula = "4 - x1 - x2"')
        >>> fr.load_problem("plane.toml").dim
        2
    """
    text = read_text(path, "problem file", MOST_BYTES)
    try:
        top = _typed(keyed(parsed(text), "the file", _TOP))
        notation = _notation(top)
        read_design(top, notation)  # so that a slip there shows at once
        problem = _problem(top, Path(path).absolute(), notation)
        problem._notes = notation.notes or []
        return problem
    except InputError as error:
        raise InputError(f"In {path}: {error}") from None


def load_design(path: str | os.PathLike[str]) -> tuple[Design, Notation]:
    """And how a command line's numbers are read for this file's problem."""
    text = read_text(path, "problem file", MOST_BYTES)
    try:
        top = keyed(parsed(text), "the file", _TOP)
        notation = _notation(top)
        return read_design(top, notation), replace(notation, notes=None)
    except InputError as error:
        raise InputError(f"In {path}: {error}") from None


def _notation(top: dict[str, Any]) -> Notation:
    model = top.get("model", {})
    is_netlist = isinstance(model, Mapping) and "netlist" in map(plain, model)
    return Notation(is_netlist, read_units(top.get("units")), notes=[])


def notation_of(problem: Problem) -> Notation:
    """Of the numbers that are given for a problem, in a table or on a command line."""
    return Notation(problem._model.label == Ngspice.label, problem.units)


def parsed(text: str) -> dict[str, Any]:
    try:
        data = tomllib.loads(text)
    except RecursionError:
        raise InputError("Its tables or lists are nested too deep.") from None
    except ValueError as error:
        found = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1][:200] if found else ""
        hint = (
            ' A number with a suffix needs quotes, as in "60m".'
            if re.search(r"[=\[,] *-?[\d.]+[a-zA-Zµ]", line)
            else ""
        )
        hint += " Text needs straight quotes." if re.search("[“”‘’]", line) else ""
        raise InputError(f"It is not TOML: {error}: {line.strip()!r}.{hint}") from None
    if data.get("format", FORMAT) not in (FORMAT, str(FORMAT)):
        raise InputError(
            f"It has format {data['format']!r}, and this release reads {FORMAT}. Upgrade fastrare."
        )
    return data


def _typed(table: dict[str, Any]) -> dict[str, Any]:
    for key, value in table.items():
        if key in _TEXTS and not isinstance(value, str):
            raise InputError(f"{key} must be text in quotes, not {value!r}.")
        if key == "mismatch" and not isinstance(value, bool):
            raise InputError(f"mismatch must be true or false, not {value!r}.")
    return table


def _problem(top: dict[str, Any], path: Path, notation: Notation) -> Problem:
    folder = path.parent
    g = _model(top.get("model", {}), folder)
    if not isinstance(entries := top.get("inputs", {}), Mapping):
        raise InputError("inputs must be a table. For a CSV file, use inputs_table.")
    inputs = (
        read_table(folder / top["inputs_table"], entries, notation) if "inputs_table" in top else {}
    )
    names = {*inputs, *entries}
    inputs |= {
        name: read_input(name, entry, names, folder, notation) for name, entry in entries.items()
    }
    pairs: dict[str, Any] = {
        key: _correlation(top[key]) for key in ("correlation", "rank_correlation") if key in top
    }
    return Problem(
        g,
        inputs=inputs or None,
        copula=_copula(folder / top["copula"]) if "copula" in top else None,
        units=top.get("units"),
        shared=top.get("shared"),
        observed=_observed(top.get("observed", []), notation),
        target=_target(top["target"]) if "target" in top else None,
        **pairs,
        system=top.get("system", "series"),
        name=top.get("name", path.stem),
        reference=_number(top["reference"], "reference") if "reference" in top else None,
        reference_source=top.get("reference_source"),
        **_limits(top.get("limits", {}), g, notation),
    )


def _model(table: Any, folder: Path) -> Any:
    every = dict.fromkeys(key for kind, keys in _MODELS.items() for key in (kind, *keys))
    kinds = [key for key in keyed(table, "[model]", every) if key in _MODELS]
    if len(kinds) != 1:
        raise InputError("[model] needs exactly one of formula, netlist, command and elsewhere.")
    options = _typed(keyed(table, f"a [model] with a {kinds[0]}", [kinds[0], *_MODELS[kinds[0]]]))
    main = options.pop(kinds[0])
    if "timeout" in options:
        if re.search(r"(?i)[mh]\s*$", str(options["timeout"])):  # which would be milli, or ignored
            raise InputError("Give timeout in seconds.")
        options["timeout"] = _number(options["timeout"], "timeout")
    if isinstance(options.get("temperature"), str):
        options["temperature"] = _degrees(options["temperature"])
    if kinds == ["elsewhere"]:
        if main is not True:
            raise InputError("Write elsewhere = true, for runs that are made elsewhere.")
        return None
    if kinds == ["netlist"]:
        return Ngspice(folder / main, **options)
    return Command(main, base=folder, **options) if kinds == ["command"] else main


def _degrees(text: str) -> float:
    """A SPICE suffix would turn 300K into 300,000."""
    try:
        return float(re.sub(r"\s*°?[cC]\s*$", "", text))
    except ValueError:
        raise InputError(f"Give temperature as a number of °C, not {text!r}.") from None


def _correlation(rows: Any) -> dict[tuple[str, str], float]:
    if not isinstance(rows, list) or not all(
        isinstance(row, list) and len(row) == 3 for row in rows
    ):
        raise InputError('correlation must be a list such as [["R", "S", 0.3]].')
    pairs = {
        (str(a), str(b)): _number(value, f"The correlation of {a} and {b}") for a, b, value in rows
    }
    if len(pairs) < len(rows):
        raise InputError("correlation has the same pair twice.")
    return pairs


def _copula(path: Path) -> Any:
    text = read_text(path, "copula", MOST_COPULA_BYTES)
    try:
        from pyvinecopulib import Vinecop
    except ImportError:
        raise InputError("A copula needs pyvinecopulib: pip install 'fastrare[copulas]'.") from None
    try:
        json.loads(text)  # which refuses a nesting that the library's parser would not survive
        return Vinecop.from_json(text)
    except (RuntimeError, ValueError, IndexError) as error:
        raise InputError(f"{path} is not a vine as Vinecop.to_file writes it: {error}") from None


def read_observation(name: str, entry: Any, notation: Notation) -> Observed:
    given = keyed(entry, f"the observation of {name}", ("value", "std", "above", "below"))
    return Observed(
        name, **{key: notation.of(name)(x, f"The {key} of {name}") for key, x in given.items()}
    )


def _observed(entries: Any, notation: Notation) -> list[Observed]:
    is_named = isinstance(entries, list) and all(
        isinstance(each, dict) and "output" in each for each in entries
    )
    if not is_named:
        raise InputError('Each [[observed]] names what was seen, as in output = "deflection".')
    return [
        read_observation(str(each.pop("output")), each, notation) for each in map(dict, entries)
    ]


def _target(table: Any) -> float:
    given = keyed(table, "[target]", ("sigma", "probability"))
    return probability_of(
        **{key: _number(value, f"The target's {key}") for key, value in given.items()}
    )


def _limit(value: Any, where: str, number: Reader) -> Any:
    return (
        [_limit(item, where, number) for item in value]
        if isinstance(value, list)
        else number(value, where)
    )


def _limits(table: Any, g: Any, notation: Notation) -> dict[str, Any]:
    """Either the limits themselves, or a table of them for each output."""
    if not isinstance(table, Mapping) or not any(
        isinstance(value, Mapping) for value in table.values()
    ):
        limits = {
            key: _limit(value, key, notation.of("g"))
            for key, value in keyed(table, "[limits]", _LIMITS).items()
        }
        if isinstance(g, Ngspice) and (len(g.outputs) != 1 or not limits):
            name = g.outputs[-1] if g.outputs else "v(out)"
            key = name if name.isidentifier() else f'"{name}"'
            raise InputError(
                f"[limits] must name a measurement, as in {key} = {{ fails_below = 0 }}."
            )
        return limits
    names = g.outputs if isinstance(g, Ngspice) else list(g) if isinstance(g, Mapping) else None
    limits = {}
    for output, entry in table.items():
        if plain(output) in _LIMITS:
            raise InputError(f"In [limits], write name = {{ {output} = … }} for each output.")
        if names is not None and output not in names:
            same = [
                name for name in names if isinstance(g, Ngspice) and name.lower() == output.lower()
            ]
            if not same and not (isinstance(g, Ngspice) and not g._has_chosen_outputs):
                raise unknown("output in [limits]:", output, names)
            output = same[0] if same else output
        for key, value in keyed(entry, f"the limits of {output!r}", _LIMITS).items():
            limits.setdefault(key, {})[output] = _limit(
                value, f"{key} of {output!r}", notation.of(output)
            )
    return limits
