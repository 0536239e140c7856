"""Finds the binary that was installed with this package. One on the PATH could be another release."""

import functools
import importlib.metadata
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path

from ._errors import Error

_DISTRIBUTION = importlib.metadata.distribution("qcpipe")
VERSION = _DISTRIBUTION.version


def _name() -> str:
    return "qcpipe.exe" if sys.platform == "win32" else "qcpipe"


def _places() -> Iterator[Path]:
    # `pip install --target` moves the binary after it has recorded its place.
    yield Path(__file__).parent.parent / "bin" / _name()
    yield from (Path(file.locate()) for file in _DISTRIBUTION.files or [] if file.name == _name())
    yield Path(sysconfig.get_path("scripts")) / _name()


@functools.cache
def find() -> Path:
    for place in _places():
        if place.is_file():
            return place.resolve()
    raise Error("the qcpipe binary is missing from this environment", "install the wheel again with --force-reinstall")
