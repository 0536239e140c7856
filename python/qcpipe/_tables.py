"""Turns the frames and arrays that stand for a file of sites or of bonds into files."""

import os
import shutil
import tempfile
import weakref
from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from ._errors import InputError

# The columns of an array have these names.
_COLUMNS = {"file": ("x", "y", "z"), "bonds": ("from", "to")}


class Tables:
    """Keeps such files in a temporary folder, which goes when it does. Only their content enters a key."""

    def __init__(self) -> None:
        self._folder: str | None = None

    def saved(self, settings: Any, path: str = "") -> Any:
        """A copy of a pipeline or of its overrides, with the name of a file in place of each table."""
        section, _, key = path.lower().rpartition(".")
        if section == "geometry" and key in _COLUMNS and not isinstance(settings, str | os.PathLike | None):
            return self._write(_frame(settings, path, _COLUMNS[key]), key)
        if isinstance(settings, Mapping) and path.lower() in ("", "geometry"):
            return {name: self.saved(own, f"{path}.{name}".lstrip(".")) for name, own in settings.items()}
        return settings

    def _write(self, frame: pl.DataFrame, name: str) -> str:
        if self._folder is None:
            self._folder = tempfile.mkdtemp(prefix="qcpipe-")
            weakref.finalize(self, shutil.rmtree, self._folder, ignore_errors=True)
        handle, path = tempfile.mkstemp(prefix=f"{name}-", suffix=".parquet", dir=self._folder)
        with os.fdopen(handle, "wb") as file:
            frame.write_parquet(file, compression="uncompressed")
        return path


def _frame(table: Any, key: str, unnamed: tuple[str, ...]) -> pl.DataFrame:
    if isinstance(table, pl.LazyFrame):
        table = table.collect()
    if isinstance(table, pl.DataFrame):
        others = [name for name, kind in table.schema.items() if not (kind.is_numeric() or kind == pl.Boolean)]
        return table.with_columns(pl.lit(None).alias(name) for name in others).cast(pl.Float64)
    hint = f"give a frame, or an array with the columns {', '.join(unnamed)}"
    try:
        columns = _columns(table, unnamed)
        if any(own.dtype.kind == "c" for own in columns.values()):
            raise InputError("it has a complex column", "give the real and the imaginary part a column each", key)
        return pl.DataFrame({name: _numbers(own) for name, own in columns.items()})
    except InputError:
        raise
    except (TypeError, ValueError, pl.exceptions.PolarsError) as error:
        raise InputError(f"this is no table: {error}", hint, key) from error


def _columns(table: Any, unnamed: tuple[str, ...]) -> dict[str, Any]:
    """Takes named columns from a dict, a pandas or Arrow frame or a record array, and otherwise names them."""
    names = list(table) if isinstance(table, Mapping) else getattr(getattr(table, "dtype", None), "names", None)
    names = names or list(getattr(table, "column_names", getattr(table, "columns", [])))
    if names and all(isinstance(name, str) for name in names):
        return {name: np.asarray(table[name]) for name in names}
    array = np.asarray(table)
    array = array[:, None] if array.ndim == 1 else array
    if array.ndim != 2 or array.shape[1] > len(unnamed):
        raise ValueError(f"it has the shape {array.shape}")
    return dict(zip(unnamed, array.T, strict=False))


def _numbers(column: Any) -> Any:
    """Text becomes NaN, as in a file, so that whatever needs the column is refused."""
    if column.ndim != 1:
        raise ValueError(f"a column has the shape {column.shape}")
    try:
        return column.astype(float)
    except (TypeError, ValueError):
        return np.full(len(column), np.nan)
