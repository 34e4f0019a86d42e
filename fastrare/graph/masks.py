"""Reading and writing through a mask that depends on the inputs, as in `y[y > a] = …`.

What a mask picks is computed for every element, and chosen from when it is written back.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from fastrare.graph import hazards
from fastrare.graph.nodes import Untraceable, select
from fastrare.graph.tracer import FUNCTIONS, MIXES_POINTS, Tracer, handed, lift

_UNCLEAR = "it uses a mask in a way that cannot be traced (np.where can be)"
_NEUTRAL = {"sum": 0, "prod": 1, "max": -math.inf, "min": math.inf, "any": False, "all": True}
_ELEMENTWISE = "where", "clip", "interp", "polyval", "round", "real", "imag", "angle"


class Places:
    """The indices at which a mask of one axis holds, as from `np.nonzero`. They can only index."""

    def __init__(self, mask: Tracer) -> None:
        if mask.ndim != 1:
            raise Untraceable(_UNCLEAR)
        self.mask = mask


class Selection(NDArrayOperatorsMixin):
    """`whole[mask]`, for a mask over the elements of a point."""

    def __init__(self, whole: Tracer, mask: Tracer) -> None:
        self.whole, self.mask = whole, mask

    def unmasked(self, value: Any) -> Any:
        """What stands beside a selection is one of the same mask, or a single number."""
        if isinstance(value, Selection):
            pairs = zip(value.mask.items.flat, self.mask.items.flat, strict=True)
            if all(getattr(a, "id", a) == getattr(b, "id", b) for a, b in pairs):
                return value.whole
        elif not np.ndim(value):
            return value
        raise Untraceable(_UNCLEAR)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **options: Any) -> Any:
        out = options.pop("out", (None,))[0]
        if method != "__call__" or options or ufunc.signature:
            raise Untraceable(_UNCLEAR)
        if out is None:
            return Selection(ufunc(*map(self.unmasked, args)), self.mask)
        ufunc(*map(self.unmasked, args), out=self.unmasked(out))
        return out

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function.__name__ in _ELEMENTWISE:
            wholes = (self.unmasked(arg) if isinstance(arg, Selection) else arg for arg in args)
            return Selection(function(*wholes, **options), self.mask)
        return getattr(self, function.__name__)(*args[1:], **options)

    def __getattr__(self, name: str) -> Callable[[], Any]:
        if name == "mean":
            return lambda: self.sum() / self.mask.sum()
        if name not in _NEUTRAL:
            raise AttributeError(_UNCLEAR)
        return lambda: handed(self._reduced(name))

    def _reduced(self, name: str) -> Tracer:
        result = FUNCTIONS[name](FUNCTIONS["where"](self.mask, self.whole, _NEUTRAL[name]))
        if name in ("max", "min"):  # of nothing, which NumPy refuses
            hazards.note(select(FUNCTIONS["any"](self.mask).items.item(), 0.0, math.nan))
            return self.whole.with_items(result.items.item(), None)
        return result

    def _refuse(self, *_: Any, **__: Any) -> Any:
        raise Untraceable(_UNCLEAR)

    __array__ = __bool__ = __len__ = __iter__ = _refuse


def _is_mask(part: Any) -> bool:
    return isinstance(part, Tracer) and part.boolean and bool(part.axis or not part.constant)


def _split(array: Tracer, key: Any) -> tuple[Tracer, tuple[Any, ...]] | None:
    """The mask in a key, and the key with all of the mask's axes in its place."""
    parts = [
        part.mask if isinstance(part, Places) else part
        for part in (key if isinstance(key, tuple) else (key,))
    ]
    if not any(map(_is_mask, parts)):
        return None
    mask, *rest = parts
    plain = all(isinstance(part, int | np.integer | slice) or part is ... for part in rest)
    if not (_is_mask(mask) and plain and mask.ndim and mask.shape == array.shape[: mask.ndim]):
        raise Untraceable(_UNCLEAR)
    return mask, (*[slice(None)] * mask.ndim, *rest)


def _picks_points(mask: Tracer) -> bool:
    return mask.ndim == 1 and mask.axis is not None


def read(array: Tracer, key: Any) -> Any:
    """None if the key holds no mask. Points that are picked stand for themselves."""
    if not (found := _split(array, key)):
        return None
    mask, whole = found[0], array[found[1]].copy()
    if _picks_points(mask):
        return whole
    if whole.shape != mask.shape:
        raise Untraceable(_UNCLEAR)
    return Selection(whole, mask)


def write(array: Tracer, key: Any, value: Any) -> bool:
    """Whether the key holds a mask."""
    if not (found := _split(array, key)):
        return False
    mask, whole_key = found
    old = array[whole_key]
    if not _picks_points(mask):
        value = Selection(old, mask).unmasked(value)
    elif lift(value).axis not in (None, old.axis):
        raise Untraceable(MIXES_POINTS)
    value = array.as_element(value)
    aligned = mask[(..., *[None] * (old.ndim - mask.ndim))]
    array[whole_key] = FUNCTIONS["where"](aligned, value, old)
    return True


FUNCTIONS |= {
    "mask.read": read,
    "mask.write": write,
    "nonzero": lambda a: (Places(a != 0 if not a.boolean else a),),
    "flatnonzero": lambda a: FUNCTIONS["nonzero"](a)[0],
}
