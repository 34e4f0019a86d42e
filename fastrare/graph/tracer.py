"""An array that records what NumPy does to it."""

import math
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from fastrare.graph import complex_numbers, dtypes, ufuncs
from fastrare.graph.complex_numbers import Complex
from fastrare.graph.dtypes import BOOL, COMPLEX, FLOAT, INTEGER, PYTHON_TYPES, is_integer
from fastrare.graph.nodes import BRANCHES, MAX_NODES, Expr, Node, Oversize, Untraceable, apply

# The number of points that a traced batch claims to hold: a prime, so that no other axis is
# likely to have this length.
BATCH = 7919
MIXES_POINTS = "it mixes the points of a batch (a reduction without axis=1, or an index on axis 0)"
_SEE_SIGNED_ZEROS = "divide", "floor_divide", "arctan2", "copysign"

# NumPy functions and array methods by name; the modules that trace them fill it.
FUNCTIONS: dict[str, Callable[..., Any]] = {}


class Tracer(NDArrayOperatorsMixin):
    """`items` holds the expressions of one point, so the batch axis has length 1 there.

    `axis` is that axis, counted from the end as broadcasting aligns; None if there is none.
    """

    # A type can depend on the sample: `max(v, 0)` is Python's int where v < 0, and else what v is.
    # Each of these is 1 where the value is of that kind. A path only forks on one when it matters.
    integer_if: Expr = 0.0  # of a float
    python_if: Expr = 0.0  # of a scalar

    def __init__(self, items: Any, axis: int | None, dtype: np.dtype | None = None) -> None:
        """With no `dtype` it is float or complex, as its items are."""
        self.items: np.ndarray = np.asarray(items, dtype=object)
        self.axis = axis
        if dtype is None:
            dtype = COMPLEX if self.items.size and type(self.items.flat[0]) is Complex else FLOAT
        self.dtype = dtype
        if axis is not None and self.items.shape[axis] != 1:
            raise Untraceable(MIXES_POINTS)

    def with_items(self, items: Any, axis: int | None) -> "Tracer":
        """Of the same dtype. As in NumPy, one that is in no array makes a scalar."""
        return made(items, axis, self.dtype, self.integer_if)

    def real_type(self) -> type:
        return np.ndarray

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """To `isinstance` and `match` in the user's code, it is what it stands for."""
        frame = sys._getframe(1)
        frame = frame.f_back or frame if frame.f_globals.get("__name__") == "abc" else frame
        is_ours = frame.f_globals.get("__name__", "").startswith("fastrare.")
        return type(self) if is_ours else self.real_type()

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
    def boolean(self) -> bool:
        return self.dtype.kind == "b"

    @property
    def is_complex(self) -> bool:
        return self.dtype.kind == "c"

    @property
    def T(self) -> "Tracer":
        axis = None if self.axis is None else -1 - self.axis - self.ndim
        return self.with_items(self.items.T, axis) if self.ndim else self

    @property
    def mT(self) -> Any:
        return FUNCTIONS["swapaxes"](self, -1, -2)

    @property
    def real(self) -> "Tracer":
        return self._part(lambda z: z.real) if self.is_complex else self

    @property
    def imag(self) -> "Tracer":
        return self._part(lambda z: Complex.of(z).imag)

    def _part(self, pick: Callable[[Any], Expr]) -> "Tracer":
        part = elementwise(pick, self)
        part.python_if = self.python_if
        part.items.flags.writeable = False  # NumPy's is a view, and this one is not
        return part

    @property
    def constant(self) -> bool:
        if self.is_complex:
            return self.real.constant and self.imag.constant
        return not any(isinstance(item, Node) for item in self.items.flat)

    def __getattr__(self, name: str) -> Any:
        if name in FUNCTIONS and hasattr(np.ndarray, name) and name != "sort":
            return lambda *args, **kwargs: handed(FUNCTIONS[name](lift(self), *args, **kwargs))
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
        return (handed(self.with_items(self.items[i], self.axis)) for i in range(len(self)))

    def __getitem__(self, key: Any) -> Any:
        if type(key) is tuple and len(key) == 2 == self.ndim and self.axis == -2:
            rows, columns = key
            if type(rows) is slice and rows == slice(None) and type(columns) in (int, slice):
                items = self.items[key]
                return self.with_items(items, -items.ndim)
        if (picked := FUNCTIONS["mask.read"](self, key)) is not None:
            return picked
        key = _index(key)
        return handed(rearranged(lambda array: array[_for_points(key, array)], [self]))

    def __setitem__(self, key: Any, value: Any) -> None:
        if FUNCTIONS["mask.write"](self, key, value):
            return
        value = self.as_element(value)
        if value.axis is not None and self[key].axis != value.axis:
            raise Untraceable(MIXES_POINTS)
        if self.axis is not None:
            self[key]  # refuses an index on the batch axis
        place = _for_points(_index(key), self.items)
        self.items[place] = value.items if value.ndim else value.items.item()

    def as_element(self, value: Any) -> "Tracer":
        """What a value becomes when it is written into this array."""
        value = lift(value)
        return cast(value, self.settled().dtype if value.dtype.kind in "fc" else self.dtype)

    def settled(self) -> "Tracer":
        """Itself, with the dtype that it has on this path."""
        if self.integer_if != 0.0:
            self.dtype, self.integer_if = INTEGER if decided(self.integer_if) else FLOAT, 0.0
        return self

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **options: Any) -> Any:
        if any(hasattr(type(arg), "unmasked") for arg in args):
            return NotImplemented
        name = ufunc.__name__
        out = options.pop("out", (None,))[0]
        if (dtype := options.pop("dtype", None)) is not None:
            if np.dtype(dtype) != FLOAT or method == "at":
                raise Untraceable(f"it calls {name} in a type other than float64")
            args = tuple(cast(lift(arg), FLOAT) for arg in args)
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
        if out is None:
            return handed(result)
        if not isinstance(out, Tracer):
            raise Untraceable("it writes into an array that it did not get from its input")
        if dtypes.is_integer(out.settled().dtype):
            result = lift(result).settled()
        if not np.can_cast(lift(result).dtype, out.dtype, "same_kind"):
            raise TypeError(f"cannot cast the result of {name} to {out.dtype}")
        out[...] = result
        return out

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function.__name__ in FUNCTIONS and function.__module__ in ("numpy", "numpy.linalg"):
            if function.__name__ != "where":  # in which Python's numbers give way to a dtype
                args = [lift(arg) if isinstance(arg, Tracer) else arg for arg in args]
            return handed(FUNCTIONS[function.__name__](*args, **options))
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

    def _refuse_to_leave(self, *_: Any) -> NoReturn:
        raise Untraceable("it prints or stores its input")

    __repr__ = __format__ = __reduce_ex__ = _refuse_to_leave

    def __copy__(self, memo: Any = None) -> "Tracer":
        return self.with_items(self.items.copy(), self.axis)

    __deepcopy__ = __copy__


def made(items: Any, axis: int | None, dtype: np.dtype | None, integer_if: Expr = 0.0) -> Tracer:
    """An array if `items` is one, and else a NumPy scalar."""
    tracer: Tracer = (Tracer if isinstance(items, np.ndarray) else FUNCTIONS["scalar"])(
        items, axis, dtype
    )
    tracer.integer_if = integer_if
    return tracer


def handed(result: Any) -> Any:
    """What the user's code gets. `is` cannot be traced, so a truth value that may meet it is real."""
    if isinstance(result, Tracer) and type(result) is not Tracer and result.dtype.kind in "biu":
        item = result.items.item()
        if not isinstance(item, Node):  # it may serve as an index
            return result.real_type()(item)
        kinds = item.graph.real_truths
        if kinds and result.boolean and (kind := result.real_type()) in kinds:
            return kind(decided(item))
    return result


def decided(test: Expr) -> bool:
    """Which way an `if` goes on the path that is being followed."""
    return test.graph.decide(test) if isinstance(test, Node) and test.graph.decide else bool(test)


def _known(value: Any, otherwise: str) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(_known(item, otherwise) for item in value)
    return value.known(otherwise) if isinstance(value, Tracer) else value


def _index(key: Any) -> Any:
    return _known(key, "it indexes by the value of an input (np.where can be traced)")


def _for_points(key: Any, array: np.ndarray) -> Any:
    """`x[np.arange(len(x)), …]` lists every point, of which only so many are at hand."""
    first = key[0] if isinstance(key, tuple) and key else None
    if not (isinstance(first, np.ndarray) and np.array_equal(first.ravel(), np.arange(BATCH))):
        return key
    return first[: len(array)], *key[1:]


def holds_tracer(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(holds_tracer(item) for item in value)
    return isinstance(value, Tracer)


def lift(value: Any) -> Tracer:
    """Any number, array or nested list as a tracer, with the type that NumPy gives it."""
    if isinstance(value, Tracer):
        return value if value.python_if == 0.0 else value.with_items(value.items.item(), None)
    if type(value) in (float, int):
        return made(float(value), None, FLOAT if type(value) is float else INTEGER)
    if holds_tracer(value):
        return rearranged(lambda *arrays: np.stack(arrays), [lift(item) for item in value])
    array = np.asarray(value)
    if array.dtype.kind not in "biufc" or isinstance(value, np.ma.MaskedArray | np.matrix):
        raise Untraceable(f"it computes with {type(value).__name__} of {array.dtype}")
    axis = None
    if BATCH in array.shape:
        axis = array.shape.index(BATCH) - array.ndim
        first = array.take([0], axis)
        if not np.array_equal(array, np.broadcast_to(first, array.shape), equal_nan=True):
            raise Untraceable("it uses numbers that differ between points but are not inputs")
        array = first
    refuse_oversize(array.size)
    if array.dtype.kind == "c":
        items = np.asarray(np.frompyfunc(Complex.of, 1, 1)(array), object)
    else:
        items = array.astype(float).astype(object)
    is_scalar = not (array.ndim or isinstance(value, np.ndarray))
    return made(items.item() if is_scalar else items, axis, array.dtype)


def operand_type(value: Any) -> dtypes.Operand:
    """What a value counts as, when NumPy works out the type of a result."""
    if type(value) in (int, float, complex):
        return type(value)
    if isinstance(value, Tracer) and value.python_if == 1.0:
        return PYTHON_TYPES[value.dtype.kind]
    return lift(value).dtype


def all_integers(tracers: Sequence[Tracer]) -> Expr:
    """1 where operands whose result is a float elsewhere are all integers or booleans."""
    tests = [tracer.integer_if for tracer in tracers if tracer.dtype.kind in "fc"]
    return math.prod(tests) if tests and 0.0 not in tests else 0.0


def cast(tracer: Tracer, dtype: np.dtype) -> Tracer:
    """As `astype` converts. It is the same tracer if that has the dtype already."""
    if tracer.dtype == dtype and tracer.integer_if == 0.0:
        return tracer
    if dtype.kind == "b":
        return call_ufunc("not_equal", tracer, 0.0)
    dtypes.refuse_other_precision(dtype)
    if dtype.kind == "c":
        return elementwise(Complex.of, tracer)
    rounds = is_integer(dtype) and tracer.dtype.kind in "fc"
    return checked(elementwise(ufuncs.trunc if rounds else _as_it_is, tracer.real, dtype=dtype))


def _as_it_is(item: Any) -> Any:
    return item


def checked(result: Tracer) -> Tracer:
    """Refuses a result that float64 does not compute as its own type does."""
    dtypes.refuse_other_precision(result.dtype)
    if is_integer(result.dtype):
        dtypes.refuse_overflow(result.items, result.dtype)
    return result


def promoted(tracers: Sequence[Tracer]) -> Sequence[Tracer]:
    """All complex, if one is."""
    if not any(tracer.is_complex for tracer in tracers):
        return tracers
    return [tracer if tracer.is_complex else elementwise(Complex.of, tracer) for tracer in tracers]


def refuse_oversize(elements: int) -> None:
    if elements > MAX_NODES:
        raise Oversize


def truth(value: Any) -> Tracer:
    return cast(lift(value), BOOL)


def elementwise(function: Callable[..., Any], *args: Any, dtype: np.dtype | None = None) -> Tracer:
    tracers = [lift(arg) for arg in args]
    axes = {tracer.axis for tracer in tracers} - {None}
    if len(axes) > 1:
        raise Untraceable(MIXES_POINTS)
    arrays = [tracer.items for tracer in tracers]
    refuse_oversize(np.broadcast(*arrays).size)
    items = np.frompyfunc(function, len(arrays), 1)(*arrays)
    return made(items, axes.pop() if axes else None, dtype)


def call_ufunc(name: str, *args: Any) -> Tracer:
    tracers = [lift(arg) for arg in args]
    if name in dtypes.ON_INTEGERS and all_integers(tracers) != 0.0 and not _is_plain(name, tracers):
        args = tracers = [tracer.settled() for tracer in tracers]  # type: ignore[assignment]
    dtype = dtypes.of_ufunc(name, *map(operand_type, args))
    result = apply_ufunc(name, tracers, dtype)
    if (where := all_integers(tracers)) != 0.0 and is_integer(
        dtypes.of_ufunc(name, *[INTEGER] * len(args))
    ):
        result.integer_if = where
    return checked(result)


def _is_plain(name: str, tracers: Sequence[Tracer]) -> bool:
    """Whether it is a power that is the same of an integer as of a float."""
    return name == "power" and tracers[1].constant and bool((tracers[1].items >= 0).all())


def apply_ufunc(name: str, tracers: Sequence[Tracer], dtype: np.dtype) -> Tracer:
    """The loop of a ufunc whose result has this dtype."""
    if dtype.kind == "b":
        name = ufuncs.ON_TRUTH.get(name, name)
    if name in ufuncs.LOGICAL:
        tracers = [truth(tracer) for tracer in tracers]
    if name in _SEE_SIGNED_ZEROS:
        tracers = [elementwise(_unsigned_zero, t) if is_integer(t.dtype) else t for t in tracers]
    operands = promoted(tracers)
    forms = complex_numbers.UFUNCS if operands[0].is_complex else ufuncs.UFUNCS
    if is_integer(dtype) and name in dtypes.ON_INTEGERS:
        forms = dtypes.ON_INTEGERS
    if name not in forms:
        raise Untraceable(f"it calls {name} on {operands[0].dtype}, which cannot be traced")
    return elementwise(forms[name], *operands, dtype=dtype)


def _unsigned_zero(item: Expr) -> Expr:
    """An integer has no −0, while the float that stands for it may."""
    return apply("add", item, 0.0)


def rearranged(function: Callable[..., Any], tracers: Sequence[Tracer]) -> Any:
    """Apply a NumPy function to the expressions themselves.

    To see the dtype that it gives and where it puts the batch axis, it is also applied to real
    arrays of two points.
    """
    integer_if, tracers = all_integers(tracers), promoted(tracers)
    one = function(*(tracer.items for tracer in tracers))
    has_batch = any(tracer.axis is not None for tracer in tracers)
    if has_batch or any(tracer.dtype != FLOAT for tracer in tracers):
        two = function(*(np.zeros(tracer.shape_for(2), tracer.dtype) for tracer in tracers))
    else:
        two = None

    def locate(items: Any, pair: Any) -> Tracer:
        if tracers[0].is_complex:  # NumPy fills with plain zeros
            items = items if _all_complex(items) else np.frompyfunc(Complex.of, 1, 1)(items)
        dtype = FLOAT if pair is None else pair.dtype
        if not has_batch:
            return made(items, None, dtype, integer_if)
        shape, pair_shape = np.shape(items), np.shape(pair)
        axes = [i - len(shape) for i, size in enumerate(shape) if size != pair_shape[i]]
        if len(axes) != 1:
            raise Untraceable(MIXES_POINTS)
        return made(items, axes[0], dtype, integer_if)

    if isinstance(one, list | tuple):
        return [locate(items, None if two is None else two[i]) for i, items in enumerate(one)]
    return locate(one, two)


def _all_complex(items: Any) -> bool:
    return all(type(item) is Complex for item in np.asarray(items, dtype=object).flat)
