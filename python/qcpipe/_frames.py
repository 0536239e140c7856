"""Reads tables with Polars, whose threads do not survive a fork."""

import io
import os

import polars as pl

from ._errors import Error

_reading_process: int | None = None


def read(parquet: bytes) -> pl.DataFrame:
    global _reading_process
    _reading_process = os.getpid()
    return pl.read_parquet(io.BytesIO(parquet))


def refuse_after_fork() -> None:
    """There Polars would wait for ever."""
    if _reading_process not in (None, os.getpid()):
        hint = 'use a [sweep], threads, or multiprocessing.get_context("spawn")'
        raise Error("this process was forked from one that had used Polars, which cannot work in it", hint)
