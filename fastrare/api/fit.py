"""`fit`: an input from data, and the comparison of families."""

import math
import os
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from fastrare.answers.result import Result
from fastrare.api.estimate import estimate
from fastrare.base.arguments import positive
from fastrare.base.writing import write_page
from fastrare.definition.problem import Problem
from fastrare.inputs.marginal import Distribution
from fastrare.inputs.specimens import Specimens
from fastrare.results.tables import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SHOWN_SIGMAS = {
    "5%": -1.6448536269514722,
    "-5 sigma": -5.0,
    "95%": 1.6448536269514722,
    "+5 sigma": 5.0,
}


def fit(
    values: Any,
    family: str | None = None,
    *,
    predictive: bool = True,
    censored: Any = None,
    cov: float | None = None,
) -> Any:
    """An input from measured values or, with no `family`, the `Fits` of all families.

    Args:
        values: Numbers; or also texts such as ">150" and "<10"; or SciPy's `CensoredData`.
        family: "normal", "lognormal", "weibull", "gumbel", "gumbel_min", "frechet", "gamma" or
            "exponential".
        predictive: Whether it counts the doubt about the parameters. If not, it is the best fit.
        censored: For each value, whether the true one lies above it, as for a run-out.
        cov: The coefficient of variation of a normal or a lognormal, if it is known beforehand.

    Examples:
        >>> import fastrare as fr
        >>> strength = fr.fit([312, 298, 331, 305, 324], "normal")
        >>> round(float(strength.ppf(0.05)), 1)  # the characteristic value of EN 1990 Annex D
        282.5
    """
    from fastrare.inputs.fitting import FAMILIES, Fit  # which needs SciPy

    specimens, known = Specimens.of(values, censored), None if cov is None else positive("cov", cov)
    if family is not None:
        own = Fit(specimens, str(family).lower(), known)
        return own.predictive if predictive else own.best
    names = [n for n, each in FAMILIES.items() if specimens.is_positive or not each.is_of_logarithm]
    names = [name for name in names if not known or name.endswith("normal")]
    ranked = sorted((Fit(specimens, name, known) for name in names), key=lambda each: each.aic)
    families = {
        each.name: (each.predictive if predictive else each.best, each.aic) for each in ranked
    }
    return Fits(families, specimens)


class Fits(Mapping[str, Distribution]):
    """The families on the same values, by name, the best first.

    Args:
        families: Each one's distribution, and Akaike's criterion.
        specimens: The values.

    Examples:
        >>> import fastrare as fr
        >>> fits = fr.fit([1.0, 1.2, 1.5, 2.1, 3.4, 9.0], predictive=False)
        >>> next(iter(fits))
        'frechet'
    """

    def __init__(
        self, families: dict[str, tuple[Distribution, float]], specimens: Specimens
    ) -> None:
        self._families, self._specimens = families, specimens
        self._results: dict[str, Result] = {}
        self.units: dict[str, str] = {}

    def __getitem__(self, family: str) -> Distribution:
        return self._families[family][0]

    def __iter__(self) -> Iterator[str]:
        return iter(self._families)

    def __len__(self) -> int:
        return len(self._families)

    @property
    def best(self) -> Distribution:
        """By Akaike's criterion."""
        return self[next(iter(self))]

    @property
    def table(self) -> Table:
        """For each family: Akaike's criterion and weight, some quantiles, and what `compare` found."""
        least = min(aic for _, aic in self._families.values())
        weights = {name: math.exp((least - aic) / 2) for name, (_, aic) in self._families.items()}
        rows = Table()
        for name, (own, aic) in self._families.items():
            row = {"family": name, "AIC": aic, "weight": weights[name] / sum(weights.values())}
            row |= {label: float(own.from_normal(z)) for label, z in SHOWN_SIGMAS.items()}
            if result := self._results.get(name):
                row |= result._level._asdict() | {"sigma": result.sigma}
                row |= {"warnings": " ".join(warning.code for warning in result.warnings)}
            rows.append(row)
        return rows

    def compare(self, problem: Problem, name: str, budget: float = 1000, **options: Any) -> Table:
        """The table, with the problem's failure probability if its input `name` has each family.

        Each has a run of its own, with this `budget` and these further keywords of `estimate`. A
        `journal` is a family of files.
        """
        journal = options.pop("journal", None)
        for family, own in self.items():
            path = journal and f"{os.fspath(journal)}.{family}"
            self._results[family] = estimate(
                problem.replace({name: own}), budget, journal=path, **options
            )
        return self.table

    def plot(self) -> "Figure":
        """Each family's tails on normal paper, with the values. It opens no window."""
        from fastrare.report.figures import fitted_tails  # which needs Matplotlib

        scores, specimens = np.linspace(-5, 5, 101), self._specimens
        curves = {name: own.from_normal(scores) for name, own in self.items()}
        return fitted_tails(scores, curves, specimens.low, specimens.high)

    def report(self, path: str | os.PathLike[str], title: str | None = None) -> None:
        """Writes one self-contained HTML file."""
        from fastrare.report.page import page

        write_page(
            path, page("fits.html", self, title or f"Fits to {len(self._specimens.low):,} values")
        )

    def __repr__(self) -> str:
        return repr(self.table)

    def _repr_html_(self) -> str:
        return self.table._repr_html_()
