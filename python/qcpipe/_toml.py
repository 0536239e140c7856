"""Writes Python's and NumPy's values as a pipeline's text. Keys keep their order, which is that of a sweep."""

import math
import numbers
import os
import re
from collections.abc import Iterable, Mapping, Set
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
import polars as pl

from ._errors import InputError, wrong_type

_DEEPEST = 32
# Control characters, and the spaces and dashes that the binary takes for an editor's work unless they are escaped.
_UNSAFE = re.compile("[\x00-\x1f\x7f\xa0\u2009\u200b\u2010-\u2014\u202f\u2212\u3000\ufeff]")
_LARGEST_INTEGER = 2**63 - 1


def document(pipeline: Mapping[Any, object]) -> str:
    """Sections and observables get headers, for the reader of a report."""
    items = _items(pipeline, "")
    lines = [_assignment(name, value, "") for name, value in items if not isinstance(value, Mapping)]
    for name, section in items:
        if not isinstance(section, Mapping):
            continue
        tables = {name: (_key(name), section)}
        if name == "observables" and section and all(isinstance(own, Mapping) for own in section.values()):
            tables = {f"{name}.{key}": (f"{name}.{_key(key)}", own) for key, own in _items(section, name)}
        for path, (header, table) in tables.items():
            lines += [f"\n[{header}]", *(_assignment(key, value, path) for key, value in _items(table, path))]
    return "\n".join(lines).lstrip() + "\n"


def settings(changes: Mapping[str, object] | None) -> list[str]:
    """Each as `--set` takes it."""
    if changes is None:
        return []
    if not isinstance(changes, Mapping):
        raise wrong_type("set", "a dict", changes, 'write it like set={"mesh.epsilon": 0.28}')
    for key in changes:
        if not isinstance(key, str) or not re.fullmatch(r"[\w-]+(\.[\w-]+)*", key):
            raise InputError(f"{key!r} is not a dotted key", 'write it like set={"mesh.epsilon": 0.28}', "set")
    return [f"{key}={_value(value, key)}" for key, value in changes.items()]


def _items(table: Mapping[Any, object], path: str) -> list[tuple[str, Any]]:
    """A key whose value is None is left out."""
    for key in table:
        if not isinstance(key, str):
            raise wrong_type(path or "pipeline", "text as a key", key)
    return [(key, value) for key, value in table.items() if value is not None]


def _assignment(key: str, value: object, path: str, depth: int = 0) -> str:
    return f"{_key(key)} = {_value(value, f'{path}.{key}' if path else key, depth)}"


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _text(key, key)


def _text(text: str, key: str) -> str:
    if re.search("[\ud800-\udfff]", text):
        raise InputError(f"{text!r} is not valid Unicode", key=ascii(key)[1:-1])
    escaped = re.sub(r'["\\]', r"\\\g<0>", text)
    return '"' + _UNSAFE.sub(lambda found: f"\\u{ord(found[0]):04x}", escaped) + '"'


def _real(number: Any, key: str) -> str:
    # A single-precision number stands for the decimal that it prints as, and so finds that one's moments.
    value = float(str(number) if isinstance(number, np.floating) else number)
    if not math.isfinite(value):
        raise InputError(f"it must be a finite number, but is {value}", key=key)
    return repr(value)


def _number(number: Any, key: str) -> str:
    if isinstance(number, numbers.Integral):
        if abs(int(number)) > _LARGEST_INTEGER:
            raise InputError("this whole number is too large", key=key)
        return str(int(number))
    if isinstance(number, Fraction):
        return f'"{number}"'
    if isinstance(number, numbers.Real | Decimal):
        return _real(number, key)
    real, imaginary = _real(number.real, key), _real(abs(number.imag), key)
    return f'"{real} {"+" if number.imag > 0 else "-"} {imaginary}*i"' if number.imag else real


def _value(value: object, key: str, depth: int = 0) -> str:
    if depth > _DEEPEST:
        raise InputError("it is nested too deeply, or holds itself", key=".".join(key.split(".")[:4]))
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, str):
        return _text(value, key)
    if isinstance(value, os.PathLike):
        return _text(os.fsdecode(value), key)
    if isinstance(value, numbers.Complex | Decimal) and not isinstance(value, np.timedelta64):
        return _number(value, key)
    if isinstance(value, Mapping):
        return "{" + ", ".join(_assignment(name, own, key, depth + 1) for name, own in _items(value, key)) + "}"
    if value is None or np.ma.is_masked(value):
        raise InputError("a value is missing", "to leave a section's keys out, set the section to a dict", key)
    if callable(value):
        raise wrong_type(key, "a formula as text", value, "apply a Python function with run.trace or run.correlation")
    if isinstance(value, Set):
        raise wrong_type(key, "a list", value, "a set has no order; pass it through sorted()")
    if hasattr(value, "toarray"):  # SciPy's sparse matrices
        value = value.toarray()
    if hasattr(value, "__array__") and not isinstance(value, np.generic | pl.Series):
        array = np.asarray(value)
        value = array[()] if array.ndim == 0 else list(array)
        return _value(value, key, depth + 1)
    if isinstance(value, Iterable) and not isinstance(value, bytes | bytearray):
        return "[" + ", ".join(_value(item, key, depth + 1) for item in value) + "]"
    raise wrong_type(key, "a number, text, a list or a dict", value)
