"""`qcpipe.make`."""

import os
import time
from collections.abc import Iterable, Mapping
from typing import Any, Literal, SupportsIndex

from . import _arguments, _toml
from ._bridge import Message, Place, ask
from ._errors import InputError, wrong_type
from ._run import Run
from ._tables import Tables


def make(
    pipeline: str | os.PathLike[str] | Mapping[str, Any],
    *,
    set: Mapping[str, Any] | None = None,
    observables: str | Iterable[str] | None = None,
    cache: str | os.PathLike[str] | None = None,
    out: str | os.PathLike[str] | None = None,
    jobs: SupportsIndex | None = None,
    executor: Literal["local", "slurm"] = "local",
    progress: bool = True,
) -> Run:
    """Computes a pipeline's observables, and takes every stage that is unchanged from the cache.

    Args:
        pipeline: A name from `qcpipe list`, a file, or a dict with the sections of a file. In a dict and in `set`,
            `geometry.file` and `geometry.bonds` may be frames or arrays.
        set: Dotted keys to override, such as `{"mesh.epsilon": 0.28}`.
        observables: Only these. By default all are made.
        cache: The cache folder. By default it is `$QCPIPE_CACHE`, or else `./cache`.
        out: A folder for the tables, the pictures and the report. By default none is written.
        jobs: Threads to use. No result depends on it.
        executor: With "slurm", a cluster computes the missing moments.
        progress: Whether to show how far it has come.

    Raises:
        InputError: If the input is wrong or too large.
        Error: For any other failure, such as a full disk.
    """
    if executor not in ("local", "slurm"):
        raise InputError(f"unknown value {executor!r}", "the choices are: local, slurm", "executor")
    started = time.monotonic()
    place = Place(None if cache is None else _arguments.path("cache", cache), _arguments.jobs(jobs))
    given = Tables()
    request = {
        "pipeline": _reference(given.saved(pipeline)),
        "settings": _toml.settings(given.saved(set)),
        "observables": _arguments.names("observables", observables),
    }
    action = {"out": None if out is None else _arguments.path("out", out), "on_slurm": executor == "slurm"}
    reply = ask(place, request | {"action": {"make": action}}, progress=_arguments.flag("progress", progress))
    reply.warn(frames=1)
    # The run keeps the text that was made and the cache's absolute path, whatever becomes of the file or the folder.
    place = Place(reply.last["cache"], place.jobs)
    request |= {"pipeline": {"made": reply.last["source"]}}
    return Run(place, request, reply, time.monotonic() - started, progress, given)


def _reference(pipeline: object) -> Message:
    if isinstance(pipeline, Mapping):
        return {"dict": _toml.document(pipeline)}
    if isinstance(pipeline, os.PathLike):
        return {"file": _arguments.path("pipeline", pipeline)}
    if not isinstance(pipeline, str):
        raise wrong_type("pipeline", "a name, a path or a dict", pipeline)
    if "\n" in pipeline:
        raise InputError("this is not a name or a path", "for a pipeline's text, pass tomllib.loads(text)", "pipeline")
    return {"name": _arguments.path("pipeline", pipeline)}
