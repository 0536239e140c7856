"""Checks the arguments that the binary never sees as the user wrote them."""

import numbers
import os
from collections.abc import Iterable

import numpy as np

from ._errors import InputError, wrong_type

_MOST_JOBS = 1024


def text(key: str, value: object) -> str:
    if not isinstance(value, str):
        raise wrong_type(key, "text", value)
    if any(character == "\0" or "\ud800" <= character <= "\udfff" for character in value):
        raise InputError(f"{value!r} is not valid text", "names and paths must be UTF-8", key)
    return value


def path(key: str, value: object) -> str:
    if not isinstance(value, str | os.PathLike):
        raise wrong_type(key, "a path", value)
    if not os.fspath(value):
        raise InputError("the path is empty", 'the current folder is "."', key)
    return text(key, os.path.expanduser(value))


def names(key: str, value: object) -> list[str]:
    """One name or several. None stands for all."""
    if value is None:
        return []
    listed = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    if not listed:
        raise InputError("the list is empty", "leave it out for all of them", key)
    return [text(key, name) for name in listed]


def flag(key: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise wrong_type(key, "True or False", value)
    return bool(value)


def whole(key: str, value: object) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise wrong_type(key, "a whole number", value)
    return int(value)


def jobs(value: object) -> int | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not 1 <= int(value) <= _MOST_JOBS:
        message = f"it must be a whole number from 1 to {_MOST_JOBS}, but is {value!r}"
        raise InputError(message, "leave it out for one thread on each core", "jobs")
    return int(value)
