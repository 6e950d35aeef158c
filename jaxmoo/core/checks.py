"""Checks of the arguments that several solvers take."""

import math
import numbers
import os
import sys
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike


class InputError(ValueError):
    """A wrong call or a malformed file. The command line prints it as one line, with no traceback."""


class InputWarning(UserWarning):
    """Input that is accepted, but may not mean what its author thinks."""


def warn(message: str) -> None:
    """Issue an `InputWarning` that points at the user's own line."""
    package = os.path.dirname(os.path.dirname(__file__)) + os.sep
    frame: Any = sys._getframe()
    level = own = 0
    while frame is not None:
        level += 1
        own = level if frame.f_code.co_filename.startswith(package) else own
        frame = frame.f_back
    warnings.warn(message, InputWarning, stacklevel=own + 1)


def is_na(value: Any) -> bool:
    """Whether it is pandas' missing value."""
    return type(value).__name__ == "NAType"


def with_nan(value: Any) -> np.ndarray:
    """As an array, with NaN for pandas' missing values. Columns that allow those come as objects."""
    array = np.asarray(value)
    if array.dtype != object or not (hasattr(value, "dtypes") or any(map(is_na, array.flat))):
        return array
    cells = [math.nan if is_na(cell) else cell for cell in array.flat]
    is_numeric = all(isinstance(cell, numbers.Real | np.bool_) for cell in cells)
    return (np.array(cells) if is_numeric else np.fromiter(cells, object, len(cells))).reshape(array.shape)


def real_array(name: str, value: Any) -> np.ndarray:
    """A float64 copy of `value`, which must hold real numbers only."""
    try:
        array = with_nan(value)
        if array.dtype.kind in "cUS" or (array.dtype.kind == "O" and any(v is None for v in array.flat)):
            raise TypeError
        return array.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be real numbers in a regular array, not {brief(value)}") from None


def brief(value: Any) -> str:
    """A repr that fits in a one-line message."""
    text = " ".join(repr(value).split())
    return text if len(text) <= 60 else text[:57] + "..."


def box_bounds(lower: ArrayLike, upper: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Finite, ordered bounds of shape (n,). A scalar stands for every variable."""
    low, high = real_array("lower", lower), real_array("upper", upper)
    for name, bound in (("lower", low), ("upper", high)):
        if bound.ndim > 1 or bound.size == 0:
            raise InputError(f"{name} must hold one number per variable, but has shape {bound.shape}")
        for i in np.flatnonzero(~np.isfinite(bound)):
            raise InputError(f"bounds must be finite, but {name}[{i}] is {bound.flat[i]}")
    if low.ndim and high.ndim and low.size != high.size:
        raise InputError(f"lower has {low.size} values but upper has {high.size}")
    low, high = (np.array(bound, ndmin=1) for bound in np.broadcast_arrays(low, high))
    for i in np.flatnonzero(low > high):
        raise InputError(f"the bounds are crossed: lower[{i}] = {low[i]} is above upper[{i}] = {high[i]}")
    for i in np.flatnonzero(high / 2 - low / 2 > np.finfo(float).max / 2):
        raise InputError(f"upper[{i}] - lower[{i}] must be finite, but overflows")
    return low, high


def whole_number(name: str, value: Any, least: int, most: float = math.inf) -> int:
    """`value` as an int in [least, most]. Whole floats such as 1e4 are accepted."""
    number = _scalar(value)
    if number is None or not math.isfinite(number) or number != int(number) or not least <= number <= most:
        span = f"of at least {least}" if most == math.inf else f"from {least} to {most:,}"
        raise InputError(f"{name} must be a whole number {span}, not {brief(value)}")
    return int(number)


def number_above(name: str, value: Any, limit: float) -> float:
    """`value` as a finite float greater than `limit`."""
    number = _scalar(value)
    if number is None or not limit < number < math.inf:
        raise InputError(f"{name} must be a finite number greater than {limit:g}, not {brief(value)}")
    return float(number)


def _scalar(value: Any) -> Any:
    if getattr(value, "shape", None) == ():
        value = value.item()
    return value if isinstance(value, numbers.Real) and not isinstance(value, bool) else None


def senses(maximize: Any, criteria: int | None = None) -> np.ndarray:
    """`maximize` as booleans: one per criterion if their number is given, else in the shape it came in."""
    flags = with_nan(maximize)
    if flags.ndim > 1 or flags.dtype.kind not in "biu" or not np.isin(flags, (0, 1)).all():
        raise InputError(f"maximize must be a bool, or one bool per criterion, not {brief(maximize)}")
    if criteria is None:
        return flags.astype(bool)
    if flags.ndim and flags.size != criteria:
        raise InputError(f"maximize has {flags.size} entries but there are {criteria} criteria")
    return np.broadcast_to(flags, (criteria,)).astype(bool)


def signs(maximize: Any, criteria: int) -> np.ndarray:
    """The factors, 1 or -1, that turn each criterion into one to minimise, and back."""
    return np.where(senses(maximize, criteria), -1, 1)


def per_criterion(name: str, value: Any, criteria: int) -> np.ndarray:
    """One finite number per criterion. A scalar stands for all."""
    array = real_array(name, value)
    if array.shape not in ((), (criteria,)) or not np.isfinite(array).all():
        raise InputError(f"{name} must be {criteria} finite numbers, one per criterion, not {brief(value)}")
    return np.broadcast_to(array, (criteria,))
