"""An array that records what NumPy does to it."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from fastrare.graph import complex_numbers, ufuncs
from fastrare.graph.complex_numbers import Complex
from fastrare.graph.nodes import BRANCHES, MAX_NODES, Expr, Node, Oversize, Untraceable

# The number of points that a traced batch claims to hold: a prime, so that no other axis is
# likely to have this length.
BATCH = 7919
MIXES_POINTS = "it mixes the points of a batch (a reduction without axis=1, or an index on axis 0)"

# NumPy functions and array methods by name; the modules that trace them fill it.
FUNCTIONS: dict[str, Callable[..., Any]] = {}


class Tracer(NDArrayOperatorsMixin):
    """`items` holds the expressions of one point, so the batch axis has length 1 there.

    `axis` is that axis, counted from the end as broadcasting aligns; None if there is none.
    """

    def __init__(self, items: Any, axis: int | None, boolean: bool = False) -> None:
        self.items: np.ndarray = np.asarray(items, dtype=object)
        self.axis = axis
        self.boolean = boolean
        if axis is not None and self.items.shape[axis] != 1:
            raise Untraceable(MIXES_POINTS)

    def shape_for(self, points: int) -> tuple[int, ...]:
        shape = list(self.items.shape)
        if self.axis is not None:
            shape[self.axis] = points
        return tuple(shape)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.shape_for(BATCH)

    @property
    def ndim(self) -> int:
        return self.items.ndim

    @property
    def size(self) -> int:
        return self.items.size * (1 if self.axis is None else BATCH)

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(bool if self.boolean else complex if self.is_complex else float)

    @property
    def is_complex(self) -> bool:
        """All items are, or none."""
        return bool(self.items.size) and type(self.items.flat[0]) is Complex

    @property
    def T(self) -> "Tracer":
        axis = None if self.axis is None else -1 - self.axis - self.ndim
        return Tracer(self.items.T, axis, self.boolean)

    @property
    def mT(self) -> Any:
        return FUNCTIONS["swapaxes"](self, -1, -2)

    @property
    def real(self) -> "Tracer":
        return elementwise(lambda z: z.real, self) if self.is_complex else self

    @property
    def imag(self) -> "Tracer":
        return elementwise(lambda z: Complex.of(z).imag, self)

    @property
    def constant(self) -> bool:
        if self.is_complex:
            return self.real.constant and self.imag.constant
        return not any(isinstance(item, Node) for item in self.items.flat)

    def __getattr__(self, name: str) -> Any:
        if name in FUNCTIONS and hasattr(np.ndarray, name) and name != "sort":
            return lambda *args, **kwargs: FUNCTIONS[name](self, *args, **kwargs)
        raise AttributeError(f"the array attribute .{name} cannot be traced")

    def __len__(self) -> int:
        if not self.ndim:
            raise TypeError("len() of unsized object")
        return self.shape[0]

    def __iter__(self) -> Iterator["Tracer"]:
        if self.axis == -self.ndim:
            raise Untraceable(
                "it loops over the points of a batch (with vectorized=False a function of one point "
                "can be traced)"
            )
        return (Tracer(self.items[i], self.axis, self.boolean) for i in range(len(self)))

    def __getitem__(self, key: Any) -> Any:
        if type(key) is tuple and len(key) == 2 == self.ndim and self.axis == -2:
            rows, columns = key
            if type(rows) is slice and rows == slice(None) and type(columns) in (int, slice):
                items = self.items[key]
                return Tracer(items, -items.ndim, self.boolean)
        if (picked := FUNCTIONS["mask.read"](self, key)) is not None:
            return picked
        key = _index(key)
        return rearranged(lambda array: array[_for_points(key, len(array))], [self])

    def __setitem__(self, key: Any, value: Any) -> None:
        if FUNCTIONS["mask.write"](self, key, value):
            return
        value = lift(value)
        if self.boolean:
            value = truth(value)
        value = promoted([self, value])[1] if self.is_complex else value.real
        if value.axis is not None and self[key].axis != value.axis:
            raise Untraceable(MIXES_POINTS)
        if self.axis is not None:
            self[key]  # refuses an index on the batch axis
        self.items[_for_points(_index(key), 1)] = value.items if value.ndim else value.items.item()

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **options: Any) -> Any:
        if any(hasattr(type(arg), "unmasked") for arg in args):
            return NotImplemented
        name = ufunc.__name__
        out = options.pop("out", (None,))[0]
        if options.pop("dtype", None) not in (None, float, np.dtype(float)):
            raise Untraceable(f"it calls {name} in a type other than float64")
        if method == "__call__" and "where" in options and isinstance(out, Tracer):
            result = FUNCTIONS["where"](options.pop("where"), ufunc(*args, **options), out)
        elif method == "outer" and not options:
            a, b = map(lift, args)
            result = ufunc(a[(..., *[None] * b.ndim)], b)
        elif method == "at" and name in ufuncs.UFUNCS:
            return FUNCTIONS["ufunc.at"](ufunc, *args)
        elif method in ("reduce", "accumulate") and name in ufuncs.UFUNCS:
            result = FUNCTIONS[f"ufunc.{method}"](name, *args, **{"axis": 0, **options})
        elif method != "__call__" or (options and name not in FUNCTIONS):
            raise Untraceable(f"it uses {name}.{method} in a form that cannot be traced")
        elif name in ("matmul", "vecdot"):
            result = FUNCTIONS[name](*args, **options)
        elif name in ufuncs.UFUNCS or name in ufuncs.ON_TRUTH:
            result = call_ufunc(name, *args)
        else:
            result = FUNCTIONS["ufunc.tabulated"](ufunc, *args)
        # A number is not changed in place: after `s = s0; s -= x`, s0 is as it was.
        if out is None or (isinstance(out, Tracer) and not out.ndim):
            return result
        if not isinstance(out, Tracer):
            raise Untraceable("it writes into an array that it did not get from its input")
        out[...] = result
        return out

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function.__name__ in FUNCTIONS and function.__module__ in ("numpy", "numpy.linalg"):
            return FUNCTIONS[function.__name__](*args, **options)
        what = f"it calls {function.__module__}.{function.__name__}, which cannot be traced"
        options = {key: _known(value, what) for key, value in options.items()}
        return function(*_known(args, what), **options)

    def known(self, otherwise: str) -> np.ndarray:
        """The real array, if no element depends on an input."""
        if not self.constant:
            raise Untraceable(otherwise)
        if self.is_complex:
            return self.real.known(otherwise) + 1j * self.imag.known(otherwise)
        return np.broadcast_to(self.items.astype(self.dtype), self.shape)  # read-only

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        array = self.known("it passes its input to code that needs real numbers")
        return np.array(array, dtype=dtype, copy=copy)

    def __bool__(self) -> bool:
        if self.size == 1 and isinstance(test := truth(self).items.item(), Node):
            return decided(test)
        return bool(self.known(BRANCHES))

    def __float__(self) -> float:
        return float(self.known("it converts an input to a Python number"))

    def __int__(self) -> int:
        return int(bool(self) if self.boolean else float(self))

    def __round__(self, digits: int = 0) -> Any:
        return FUNCTIONS["round"](self, digits)

    def _refuse_to_leave(self, *_: Any) -> NoReturn:
        raise Untraceable("it prints or stores its input")

    __repr__ = __format__ = __reduce_ex__ = _refuse_to_leave

    def __copy__(self, memo: Any = None) -> "Tracer":
        return Tracer(self.items.copy(), self.axis, self.boolean)

    __deepcopy__ = __copy__


def decided(test: Expr) -> bool:
    """Which way an `if` goes on the path that is being followed."""
    return test.graph.decide(test) if isinstance(test, Node) and test.graph.decide else bool(test)


def _known(value: Any, otherwise: str) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(_known(item, otherwise) for item in value)
    return value.known(otherwise) if isinstance(value, Tracer) else value


def _index(key: Any) -> Any:
    return _known(key, "it indexes by the value of an input (np.where can be traced)")


def _for_points(key: Any, points: int) -> Any:
    """`x[np.arange(len(x)), …]` lists every point, of which only so many are at hand."""
    first = key[0] if isinstance(key, tuple) and key else None
    if not (isinstance(first, np.ndarray) and np.array_equal(first.ravel(), np.arange(BATCH))):
        return key
    return first[:points], *key[1:]


def holds_tracer(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(holds_tracer(item) for item in value)
    return isinstance(value, Tracer)


def lift(value: Any) -> Tracer:
    """Any number, array or nested list as a tracer."""
    if isinstance(value, Tracer):
        return value
    if type(value) in (float, int):
        return Tracer(float(value), None)
    if holds_tracer(value):
        return rearranged(lambda *arrays: np.stack(arrays), [lift(item) for item in value])
    array = np.asarray(value)
    if array.dtype == complex and not isinstance(value, np.ma.MaskedArray | np.matrix):
        return elementwise(Complex, array.real, array.imag)
    if array.dtype.kind not in "biuf" or isinstance(value, np.ma.MaskedArray | np.matrix):
        raise Untraceable(f"it computes with {type(value).__name__} of {array.dtype}")
    axis = None
    if BATCH in array.shape:
        axis = array.shape.index(BATCH) - array.ndim
        first = array.take([0], axis)
        if not np.array_equal(array, np.broadcast_to(first, array.shape), equal_nan=True):
            raise Untraceable("it uses numbers that differ between points but are not inputs")
        array = first
    refuse_oversize(array.size)
    return Tracer(array.astype(float), axis, array.dtype == bool)


def promoted(tracers: Sequence[Tracer]) -> Sequence[Tracer]:
    """All complex, if one is."""
    if not any(tracer.is_complex for tracer in tracers):
        return tracers
    return [tracer if tracer.is_complex else elementwise(Complex.of, tracer) for tracer in tracers]


def refuse_oversize(elements: int) -> None:
    if elements > MAX_NODES:
        raise Oversize


def truth(value: Any) -> Tracer:
    tracer = lift(value)
    return tracer if tracer.boolean else call_ufunc("not_equal", tracer, 0.0)


def elementwise(function: Callable[..., Any], *args: Any, boolean: bool = False) -> Tracer:
    tracers = [lift(arg) for arg in args]
    axes = {tracer.axis for tracer in tracers} - {None}
    if len(axes) > 1:
        raise Untraceable(MIXES_POINTS)
    arrays = [tracer.items for tracer in tracers]
    refuse_oversize(np.broadcast(*arrays).size)
    items = np.frompyfunc(function, len(arrays), 1)(*arrays)
    return Tracer(items, axes.pop() if axes else None, boolean)


def call_ufunc(name: str, *args: Any) -> Tracer:
    tracers = [lift(arg) for arg in args]
    if name in ufuncs.ON_TRUTH and all(tracer.boolean for tracer in tracers):
        name = ufuncs.ON_TRUTH[name]
    if name in ufuncs.LOGICAL:
        tracers = [truth(tracer) for tracer in tracers]
    operands = promoted(tracers)
    forms = complex_numbers.UFUNCS if operands[0].is_complex else ufuncs.UFUNCS
    if name not in forms:
        raise Untraceable(f"it calls {name} on {operands[0].dtype}, which cannot be traced")
    return elementwise(forms[name], *operands, boolean=name in ufuncs.GIVE_TRUTH)


def rearranged(function: Callable[..., Any], tracers: Sequence[Tracer]) -> Any:
    """Apply a NumPy function to the expressions themselves.

    To see where it puts the batch axis, it is also applied to arrays of two points.
    """
    tracers = promoted(tracers)
    boolean = all(tracer.boolean for tracer in tracers)
    one = function(*(tracer.items for tracer in tracers))
    if all(tracer.axis is None for tracer in tracers):
        two = None
    else:
        two = function(*(np.zeros(tracer.shape_for(2)) for tracer in tracers))

    def locate(items: Any, pair: Any) -> Tracer:
        if tracers[0].is_complex:  # NumPy fills with plain zeros
            items = items if _all_complex(items) else np.frompyfunc(Complex.of, 1, 1)(items)
        if pair is None:
            return Tracer(items, None, boolean)
        shape, pair_shape = np.shape(items), np.shape(pair)
        axes = [i - len(shape) for i, size in enumerate(shape) if size != pair_shape[i]]
        if len(axes) != 1:
            raise Untraceable(MIXES_POINTS)
        return Tracer(items, axes[0], boolean)

    if isinstance(one, list | tuple):
        return [locate(items, None if two is None else two[i]) for i, items in enumerate(one)]
    return locate(one, two)


def _all_complex(items: Any) -> bool:
    return all(type(item) is Complex for item in np.asarray(items, dtype=object).flat)
