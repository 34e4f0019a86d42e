"""Write csrc/cpu/polynomials.h: Chebyshev fits behind the engine's maths functions.

Run `python tools/fit_polynomials.py` after changing a range or a tolerance.
"""

from collections.abc import Callable
from pathlib import Path

import mpmath as mp

mp.mp.dps = 60
Function = Callable[[mp.mpf], mp.mpf]
SINGLE, DOUBLE = 4e-8, 6e-17


def erfcx_mapped(t: mp.mpf) -> mp.mpf:
    x = 3 * (1 + t) / (1 - t)
    return (1 + 2 * x) * mp.exp(x * x) * mp.erfc(x)


def ndtri_tail(z: mp.mpf) -> mp.mpf:
    r = mp.exp(z + 2)
    return mp.findroot(lambda x: mp.log(mp.ncdf(-x)) + r * r / 2, r - 1 / r) / r


def odd(f: Function) -> Function:
    """f(x)/x as a function of x squared."""
    return lambda s: f(mp.sqrt(s)) / mp.sqrt(s)


def odd_rest(f: Function) -> Function:
    """(f(x) - x)/x^3 as a function of x squared, so that the leading term stays exact."""
    return lambda s: (odd(f)(s) - 1) / s


# name: (function, range, tolerance in float32, tolerance in float64 or None)
FITS: dict[str, tuple[Function, tuple[float, float], float, float | None]] = {
    "Exp": (lambda r: (mp.expm1(r) - r) / r**2, (-0.3467, 0.3468), 2 * SINGLE, 2 * DOUBLE),
    "Atanh": (odd_rest(mp.atanh), (0, 0.02944), 20 * SINGLE, 20 * DOUBLE),
    "Sin": (odd_rest(mp.sin), (0, 2.48), SINGLE, DOUBLE / 2),
    "Atan": (odd_rest(mp.atan), (0, 0.1716), 4 * SINGLE, 4 * DOUBLE),
    "Erf": (odd(mp.erf), (0, 1), SINGLE, DOUBLE),
    "Erfcx": (erfcx_mapped, (-1, 1), 2 * SINGLE, 2 * DOUBLE),
    "NdtriCentre": (odd(lambda q: mp.sqrt(2) * mp.erfinv(2 * q)), (0, 0.1226), SINGLE, DOUBLE),
    "NdtriTail": (ndtri_tail, (-1.34, 1.66), SINGLE, DOUBLE),
    "Radius": (lambda t: -2 * mp.log1p(t) / t, (-0.25, 0.5), 4e-6, None),
    "HalfTurnSin": (odd(lambda t: mp.sin(mp.pi * t)), (0, 0.25), 1e-7, None),
    "HalfTurnCos": (lambda s: mp.cos(mp.pi * mp.sqrt(s)), (0, 0.25), 1e-7, None),
    "RoughRadius": (lambda t: -2 * mp.log1p(t) / t, (-0.25, 0.5), 6e-3, None),
    "RoughSin": (odd(lambda t: mp.sin(mp.pi * t)), (0, 0.25), 1e-3, None),
    "RoughCos": (lambda s: mp.cos(mp.pi * mp.sqrt(s)), (0, 0.25), 1e-3, None),
}


def fit(f: Function, span: tuple[float, float], tolerance: float) -> list[mp.mpf]:
    """The lowest-degree Chebyshev interpolant within `tolerance`, highest power first."""
    inner = [mp.mpf(span[0]) + mp.mpf("1e-20"), mp.mpf(span[1]) - mp.mpf("1e-9")]
    for terms in range(2, 40):
        coefficients, error = mp.chebyfit(f, inner, terms, error=True)
        if error < tolerance:
            return list(coefficients)
    raise ArithmeticError("no polynomial of degree under 40 is close enough")


def main() -> None:
    lines = [
        "// Written by tools/fit_polynomials.py. Highest power first.",
        "#pragma once",
        "",
        "namespace fastrare {",
        "",
        "template <class T> struct Polynomials;",
    ]
    for kind, column, digits, suffix in (("float", 2, 9, "f"), ("double", 3, 17, "")):
        lines += ["", f"template <> struct Polynomials<{kind}> {{"]
        for name, row in FITS.items():
            if row[column] is None:
                continue
            words = [f"{float(c):.{digits}e}{suffix}," for c in fit(row[0], row[1], row[column])]
            lines.append(f"  static constexpr {kind} k{name}[] = {{")
            lines += ["      " + " ".join(words[i : i + 3]) for i in range(0, len(words), 3)]
            lines.append("  };")
        lines.append("};")
    lines += ["", "}  // namespace fastrare", ""]
    (Path(__file__).parents[1] / "csrc/cpu/polynomials.h").write_text("\n".join(lines))


if __name__ == "__main__":
    main()
