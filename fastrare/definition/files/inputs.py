"""One input, as both the TOML file and the CSV table give it."""

import inspect
import re
from collections.abc import Callable, Collection, Mapping
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from fastrare.base.arguments import positive, whole
from fastrare.base.errors import InputError, unknown
from fastrare.definition.files.entries import keyed, plain
from fastrare.definition.files.notation import Notation, Reader
from fastrare.definition.files.runs import RunTable
from fastrare.graph.formula import Formula
from fastrare.graph.nodes import Node, Untraceable
from fastrare.inputs import distributions as d
from fastrare.inputs import from_scipy
from fastrare.inputs.derived import Empirical, Maximum
from fastrare.inputs.field import MOST_POINTS, RandomField
from fastrare.inputs.marginal import Conditional, Distribution
from fastrare.inputs.specimens import Specimens
from fastrare.inputs.tabulated import Beta, Gamma, StudentT

FAMILIES = {
    "normal": d.Normal, "lognormal": d.LogNormal, "uniform": d.Uniform, "gumbel": d.Gumbel,
    "weibull": d.Weibull, "exponential": d.Exponential, "truncated_normal": d.TruncatedNormal,
    "beta": Beta, "gamma": Gamma, "triangular": d.Triangular, "frechet": d.Frechet,
    "rayleigh": d.Rayleigh, "student_t": StudentT,
}  # fmt: skip
PARAMETERS = {
    name: list(inspect.signature(family.__init__).parameters)[1:]  # type: ignore[misc]
    for name, family in FAMILIES.items()
}
_SPELLINGS = {name.replace("_", ""): name for name in (*FAMILIES, "constant", "empirical")}
_SPELLINGS |= {"fréchet": "frechet", "student": "student_t"}
_OF_A_FIELD = "points", "correlation_length", "kernel", "measured"

Parameter = Callable[[Any, str], Any]  # reads a number, a formula or a table
Column = Callable[[str, str], np.ndarray]  # reads a file's column


def read_input(
    name: str, entry: Any, others: Collection[str], folder: Path, notation: Notation
) -> Any:
    """A number is a constant. A table has `distribution`, by default normal, and its parameters,
    which may be formulas of the `others`."""
    where, number = f"input {name!r}", notation.of(name)
    if not isinstance(entry, Mapping):
        return number(entry, where.capitalize())
    apart = {plain(k): v for k, v in entry.items() if plain(k) in ("maximum_of", *_OF_A_FIELD)}
    own = {k: v for k, v in entry.items() if plain(k) not in apart}
    if "fit" in map(plain, own):
        found = _fitted(
            where, own, number, partial(read_specimens, notation=notation, name=name), folder
        )
    else:
        parameter, column = (
            partial(_parameter, number, others),
            partial(_column, folder, notation, name),
        )
        found = _distribution(where, own, parameter, number, column)
    try:
        if "maximum_of" in apart:
            found = Maximum(
                found, _parameter(notation.number, others, apart.pop("maximum_of"), "maximum_of")
            )
        return _field(found, apart, notation.number) if apart else found
    except InputError as error:
        raise InputError(f"In {where}: {error}") from None


def _distribution(
    where: str, entry: Mapping[str, Any], parameter: Parameter, number: Reader, column: Column
) -> Any:
    given = {plain(key): value for key, value in entry.items()}
    spelt = str(given.get("distribution", "constant" if "value" in given else "normal"))
    family = _SPELLINGS.get(plain(spelt).replace("_", ""))
    own_keys = {"constant": ["value"], "empirical": ["values", "file", "column"], **PARAMETERS}
    if family is None or given.keys() - {"distribution", *own_keys[family]}:
        scipy_name = re.sub(r"^(scipy[.:])?(stats\.)?", "", plain(spelt))
        keys = scipy_parameters().get(scipy_name)
        if keys and (family is None or given.keys() <= {"distribution", *keys}):
            return _from_scipy(where, scipy_name, entry, parameter)
    if family is None:
        raise unknown(f"distribution of {where}:", spelt, [*own_keys, *scipy_parameters()])
    given = keyed(entry, f"the {family} {where}", ["distribution", *own_keys[family]])
    given.pop("distribution", None)
    if family == "constant":
        return number(given.get("value"), f"The value of {where}")
    if family == "empirical":
        return _empirical(where, given, number, column)
    if family == "normal" and "mean" in given and not given.keys() & {"std", "cov"}:
        raise InputError(f"The normal {where} has a mean and no std.")
    settings: dict[str, Any] = {
        key: _truth(value, where)
        if key == "smallest"
        else _share(value, f"The cov of {where}")
        if key == "cov" and str(value).endswith("%")
        else parameter(value, f"The {key} of {where}")
        for key, value in given.items()
    }
    for key in {"triangular": ("low", "high"), "student_t": ("df",)}.get(family, ()):
        if key not in settings:
            raise InputError(f"The {family} {where} has no {key}.")
    try:
        return FAMILIES[family](**settings)
    except InputError as error:
        raise InputError(f"In {where}: {error}") from None


def _parameter(number: Reader, others: Collection[str], value: Any, where: str) -> Any:
    """A formula must name an input, so that a date or a range such as 1-2 is not taken for one."""
    if isinstance(value, Mapping):
        return value
    try:
        return number(value, where)
    except InputError:
        words = re.findall(r"(?<![\w.])[^\W\d]\w*", value) if isinstance(value, str) else []
        if not any(word in others for word in words):
            raise
    try:
        return Formula(value, others).text
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def _share(percent: str, where: str) -> float:
    return Notation().number(percent[:-1], where) / 100


def _truth(value: Any, where: str, key: str = "smallest") -> bool:
    if str(value).lower() not in ("true", "false"):
        raise InputError(f"{key} of {where} must be true or false, not {value!r}.")
    return str(value).lower() == "true"


@cache
def scipy_parameters() -> dict[str, list[str]]:
    """Of each of SciPy's families."""
    from scipy import stats

    return {
        name: [
            *(family.shapes or "").replace(",", " ").split(),
            *(["loc", "scale"] if isinstance(family, stats.rv_continuous) else ["loc"]),
        ]
        for name, family in vars(stats).items()
        if isinstance(family, stats.rv_continuous | stats.rv_discrete)
    }


def _from_scipy(where: str, family: str, entry: Mapping[str, Any], parameter: Parameter) -> Any:
    from scipy import stats

    keys, settings = scipy_parameters()[family], {}
    for key, value in entry.items():
        if plain(key) != "distribution":
            known = next((k for k in (key, plain(key), key.upper()) if k in keys), None)
            if known is None:
                raise unknown(f"parameter of SciPy's {family} in {where}:", key, keys)
            settings[known] = parameter(value, f"The {key} of {where}")
    if missing := [key for key in keys if key not in (*settings, "loc", "scale")]:
        raise InputError(f"SciPy's {family} needs {' and '.join(missing)}, in {where}.")

    def frozen(**parameters: Any) -> Distribution:
        if any(isinstance(value, Node) for value in parameters.values()):
            raise Untraceable("only SciPy knows its family")
        return from_scipy.convert(
            where.removeprefix("input ").strip("'"), getattr(stats, family)(**parameters)
        )

    frozen.__name__ = f"scipy.stats.{family}"
    has_formulas = any(isinstance(value, str | Mapping) for value in settings.values())
    return Conditional(frozen, settings) if has_formulas else frozen(**settings)


def _empirical(where: str, given: Mapping[str, Any], number: Reader, column: Column) -> Empirical:
    try:
        if given.keys() == {"values"} and isinstance(given["values"], list):
            return Empirical([number(value, "Each value") for value in given["values"]])
        if given.keys() != {"file", "column"}:
            raise InputError(
                "An empirical distribution takes a list of values, or a file and a column."
            )
        return Empirical(column(str(given["file"]), str(given["column"])))
    except InputError as error:
        raise InputError(f"In {where}: {error}") from None


def _fitted(
    where: str,
    entry: Mapping[str, Any],
    number: Reader,
    column: Callable[[Path, str], Specimens],
    folder: Path,
) -> Distribution:
    from fastrare.inputs.fitting import Fit  # which needs SciPy

    given = keyed(
        entry, f"the fitted {where}", ("fit", "values", "file", "column", "predictive", "cov")
    )
    try:
        if isinstance(given.get("values"), list) and "file" not in given:
            specimens = Specimens.of(
                [_censored(value, lambda x: number(x, "Each value")) for value in given["values"]]
            )
        elif given.keys() >= {"file", "column"} and "values" not in given:
            specimens = column(folder / str(given["file"]), str(given["column"]))
        else:
            raise InputError("fit takes a list of values, or a file and a column.")
        cov = positive("cov", given["cov"]) if "cov" in given else None
        fit = Fit(specimens, plain(str(given["fit"])), cov)
    except InputError as error:
        raise InputError(f"In {where}: {error}") from None
    return (
        fit.predictive if _truth(given.get("predictive", True), where, "predictive") else fit.best
    )


def _censored(value: Any, number: Callable[[Any], float]) -> float | str:
    """With any mark such as > kept before its number."""
    if isinstance(value, str) and (marked := re.fullmatch(r"\s*([<>≤≥])=?(.*)", value)):
        return f"{marked[1]}{number(marked[2].strip())!r}"
    return number(value)


def _table_with(path: Path, column: str, notation: Notation, name: str) -> tuple[RunTable, str]:
    """And the column's own spelling. It holds values of the input `name`."""
    units = {column: notation.units[name]} if name in notation.units else {}
    table = RunTable(path, [column], Notation(notation.is_spice, units))
    for each in table.names:
        if each.casefold() == column.casefold():
            return table, each
    raise unknown("column", column, table.names)


def read_specimens(path: Path, column: str, notation: Notation, name: str) -> Specimens:
    table, own = _table_with(path, column, notation, name)
    values = [_censored(cell, read) for cell, read in table.cells(own)]
    return Specimens.of([value for value in values if value == value])


def _column(folder: Path, notation: Notation, name: str, file: str, column: str) -> np.ndarray:
    table, own = _table_with(folder / file, column, notation, name)
    return (values := table[own])[~np.isnan(values)]


def _field(distribution: Any, given: dict[str, Any], number: Reader) -> RandomField:
    if not {"points", "correlation_length"} <= given.keys():
        raise InputError("A random field needs both points and correlation_length.")

    def numbers(value: Any, key: str) -> Any:
        return (
            [numbers(item, key) for item in value]
            if isinstance(value, list)
            else number(value, key)
        )

    points = given.pop("points")
    if isinstance(points, Mapping):
        line = keyed(points, "points", ("from", "to", "count"))
        ends = (number(line.get(key), f"{key} of points") for key in ("from", "to"))
        points = np.linspace(*ends, whole("count of points", line.get("count"), most=MOST_POINTS))  # type: ignore[call-overload]
    else:
        points = numbers(points, "points")
    given |= {
        key: numbers(given[key], key) for key in given.keys() & {"correlation_length", "measured"}
    }
    return RandomField(distribution, points, **given)
