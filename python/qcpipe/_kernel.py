"""A user's function, as the binary samples it. All the algebra is the binary's."""

import copy
import inspect
import itertools
import numbers
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import numpy.typing as npt
import polars as pl

from . import _arguments
from ._bridge import Message
from ._errors import InputError, wrong_type

Function = Callable[..., npt.ArrayLike]
Over = Mapping[str, Iterable[Any] | npt.ArrayLike]

_INDEX = "function"
_MOST_VALUES = 100_000
_PIECES, _PIECE_LENGTH = 24, 16
_OVER = 'write it like over={"omega": np.linspace(0, 2, 101)}'
_ON_ARRAYS = "it gets arrays, so use np.exp for math.exp and np.where for `if`, or np.vectorize(f, otypes=[float])"
# What NumPy says when a function that was written for one number gets many.
_SCALAR_COMPLAINTS = ("truth value of an array", "can be converted to Python scalars")
_ZERO = "the function is zero at every energy that was tried; if it is a narrow peak within the spectrum, make it wider"
_NAN = (
    "NaN also comes of 0*log(0), of inf/inf and of a table's end; scipy.special has xlogy and expit for the first two"
)
_NOT_POINTWISE = (
    "the function's value at one energy depends on the others in its array, so this result means nothing; "
    "take no sum, minimum or gradient over them, and give np.vectorize otypes=[float]"
)


class Kernel:
    """`function` takes an array for each of `energies`, and a keyword for each name in `over`."""

    def __init__(self, function: Function, energies: list[str], over: Over | None) -> None:
        axes = _axes(over)
        self.names = list(axes)
        self._values = list(itertools.islice(itertools.product(*axes.values()), _MOST_VALUES + 1))
        self.count = len(self._values)
        if self.count > _MOST_VALUES:
            raise InputError(f"it has more than the limit of {_MOST_VALUES} values", key="over")
        _check_signature(function, energies, self.names)
        self._function = _without_rounding(function)
        self._is_zero, self._is_pointwise, self._has_nan = True, True, False
        self._unchecked = set(range(self.count))

    def warnings(self) -> list[str]:
        return [_ZERO] * self._is_zero + [_NOT_POINTWISE] * (not self._is_pointwise)

    def answer(self, message: Message) -> bytes:
        energies: list[Any] = [np.frombuffer(part) for part in message["parts"]]
        if message["is_grid"]:
            energies = [np.repeat(energies[0], len(energies[1])), np.tile(energies[1], len(energies[0]))]
        number = message["function"]
        values = self._sample(energies, number)
        self._is_zero = self._is_zero and not values.any()
        self._has_nan = self._has_nan or bool(np.isnan(values).any())
        if number in self._unchecked and len(values) >= _PIECES * _PIECE_LENGTH:
            self._unchecked.remove(number)
            self._is_pointwise = self._is_pointwise and self._agrees_in_pieces(energies, values, number)
        return values.tobytes()

    def _agrees_in_pieces(self, energies: list[Any], values: npt.NDArray[np.float64], number: int) -> bool:
        """Each piece has another first value, spacing and range. A few values near 0/0 may differ by round-off."""
        noticed = 1e-4 * np.abs(values[np.isfinite(values)]).max(initial=0)
        for places in np.linspace(0, len(values) - 1, _PIECES * _PIECE_LENGTH, dtype=int).reshape(_PIECES, -1):
            again = self._sample([own[places] for own in energies], number)
            if np.sum(~np.isclose(again, values[places], rtol=0, atol=noticed, equal_nan=True)) > 2:
                return False
        return True

    def _sample(self, energies: list[Any], number: int) -> npt.NDArray[np.float64]:
        # The function may change its arguments, and may give the same buffer each time.
        returned = self._call([own.copy() for own in energies], self._values[number])
        return _real(returned, len(energies[0]))

    def _call(self, energies: list[Any], values: tuple[Any, ...]) -> object:
        try:
            # The binary takes the limit of 0/0, and refuses what is not finite.
            with np.errstate(all="ignore"):
                return self._function(*energies, **dict(zip(self.names, values, strict=True)))
        except (TypeError, ValueError) as cause:
            if any(complaint in str(cause) for complaint in _SCALAR_COMPLAINTS):
                raise InputError("the function does not work on arrays", _ON_ARRAYS, "kernel") from cause
            raise

    def explain(self, error: InputError) -> InputError:
        """The binary suspects a pole, but it is not told which values were NaN."""
        if self._has_nan and "not finite" in error.message:
            return InputError(error.message, f"{error.hint}. {_NAN}", error.key)
        return error

    def label(self, table: pl.DataFrame) -> pl.DataFrame:
        """Puts the columns of `over` in place of the binary's count of functions."""
        place, index = table.get_column_index(_INDEX), table[_INDEX]
        axes = zip(self.names, zip(*self._values, strict=True), strict=True)
        columns = [_column(values).gather(index).alias(name) for name, values in axes]
        # `select` would take a name such as "^x$" for a pattern, and so would anything else that builds an expression.
        stored = table.get_columns()
        return pl.DataFrame([*stored[:place], *columns, *stored[place + 1 :]])


def _without_rounding(function: Function) -> Function:
    """np.vectorize gives every value the type of the first, which is `int` for a plain 0."""
    if isinstance(function, np.vectorize) and function.otypes is None:
        function = copy.copy(function)
        function.otypes = "D"
    return function


def _column(values: Iterable[Any]) -> pl.Series:
    return pl.Series(np.array(list(values)))


def _axes(over: object) -> dict[str, list[Any]]:
    if over is None:
        return {}
    if not isinstance(over, Mapping):
        raise wrong_type("over", "a dict", over, _OVER)
    axes = {}
    for name, values in over.items():
        if name == "":
            raise InputError("a name is empty", key="over", hint=_OVER)
        key, several = f"over.{_arguments.text('over', name)}", isinstance(values, Iterable)
        if isinstance(values, Mapping):
            raise wrong_type(key, "a list or an array", values, _OVER)
        several = several and not isinstance(values, str) and getattr(values, "ndim", 1) > 0
        # As in a pipeline, a single-precision number stands for the decimal that it prints as.
        listed = values if several else [values]
        axes[name] = [np.float64(str(own)) if isinstance(own, np.float32) else own for own in listed]
        if not axes[name]:
            raise InputError("the list is empty", key=key)
        is_plain = all(np.isscalar(value) or np.shape(value) == () for value in axes[name])
        if not is_plain or np.array(axes[name]).dtype.kind not in "biufU":
            raise InputError("expected a list of real numbers or of texts", _OVER, key)
    return axes


def _check_signature(function: object, energies: list[str], names: list[str]) -> None:
    arguments = ", ".join([f"{own}_" if own in names else own for own in energies] + names)
    hint = f"write it like lambda {arguments}: ..."
    if not callable(function):
        raise wrong_type("kernel", "a function", function, f"{hint}; a formula as text belongs in the pipeline")
    try:
        # NumPy's own functions would take one more array as the place for their result.
        if isinstance(function, np.ufunc) and (function.nin != len(energies) or names):
            raise TypeError
        inspect.signature(function).bind(*energies, **dict.fromkeys(names))
    except ValueError:
        return  # A compiled function need not tell its signature.
    except TypeError:
        hint += "; the names in `over` are passed as keywords" if names else ""
        raise InputError(f"the function must take {arguments}", hint, "kernel") from None


def _real(returned: object, count: int) -> npt.NDArray[np.float64]:
    """A constant stands for itself at every energy."""
    values = np.asarray(returned)
    if values.dtype.kind == "O" and all(isinstance(value, numbers.Complex) for value in values.flat):
        values = values.astype(complex)
    if values.dtype.kind not in "biufc":
        raise wrong_type("kernel", "numbers from the function", values.flat[0] if values.size else returned)
    if values.shape not in ((), (count,)):
        message = f"the function gave an array of shape {values.shape} for {count} energies"
        raise InputError(message, f"it must give one number for each; for a curve, {_OVER}", "kernel")
    if np.ma.isMaskedArray(returned):
        values = np.where(np.ma.getmaskarray(returned), np.nan, values)
    if values.dtype.kind == "c" and np.any(np.nan_to_num(values.imag, posinf=0, neginf=0)):
        raise InputError(
            "the function is complex", "apply its .real and its .imag in turn, and add the results", "kernel"
        )
    return values.real.astype(np.float64) if values.ndim else np.full(count, float(values.real))
