"""One conversation with the binary, whose side is `src/cli/bridge/`. It is private to a release."""

import contextlib
import json
import signal
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import IO, Any

from ._binary import VERSION, find
from ._errors import Error, InputError, RunWarning
from ._frames import refuse_after_fork
from ._progress import Progress

Message = dict[str, Any]
Answer = Callable[[Message], bytes]

_INTERRUPTED = (130, -signal.SIGINT)
# This stands for SIGKILL, which Windows does not have.
_KILLED = -9
# Long enough to cancel a cluster's jobs.
_PATIENCE_SECONDS = 60


@dataclass(frozen=True)
class Place:
    """Where a request is served. Without a cache, the binary takes its default one."""

    cache: str | None
    jobs: int | None


@dataclass
class Reply:
    tables: list[Message] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    last: Message = field(default_factory=dict)

    def warn(self, frames: int) -> None:
        """At the user's line, which lies this many `frames` above the caller."""
        for text in self.warnings:
            warnings.warn(text, RunWarning, stacklevel=2 + frames)


def ask(place: Place, request: Message, *, progress: bool = False, answer: Answer | None = None) -> Reply:
    """`answer` gives the values of a kernel whenever the binary wants some."""
    refuse_after_fork()
    with tempfile.TemporaryFile() as errors, contextlib.closing(Progress(progress)) as shown:
        with _running(errors) as process:
            reply = _converse(process, request | {"cache": place.cache, "jobs": place.jobs}, shown, answer)
        if reply.last.get("says") == "error":
            kind = InputError if reply.last["is_input"] else Error
            raise kind(reply.last["message"], reply.last["hint"], reply.last["key"])
        if reply.last:
            return reply
        if process.returncode in _INTERRUPTED:
            raise KeyboardInterrupt
        errors.seek(0)
        raise _ended(process.returncode, errors.read().decode(errors="replace").strip())


def _ended(code: int, said: str) -> Error:
    how = f"on signal {-code}" if code < 0 else f"with status {code}"
    cause = "it may have run out of memory, so try fewer `jobs`; " if code == _KILLED else ""
    return Error(f"qcpipe ended {how}" + (f": {said}" if said else ""), f"{cause}finished shards are kept")


@contextlib.contextmanager
def _running(errors: IO[bytes]) -> Iterator["subprocess.Popen[bytes]"]:
    command = [str(find()), "--for-python"]
    try:
        pipe = subprocess.PIPE
        process = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=errors)
    except OSError as cause:
        raise Error(f"cannot run {command[0]}: {cause.strerror}") from None
    try:
        yield process
    except BaseException:
        _interrupt(process)
        raise
    finally:
        for stream in process.stdin, process.stdout:
            with contextlib.suppress(OSError):
                assert stream is not None
                stream.close()
        try:
            process.wait(_PATIENCE_SECONDS)
        finally:
            process.kill()


def _interrupt(process: "subprocess.Popen[bytes]") -> None:
    # Windows cannot interrupt one process alone. Every write is atomic, so ending it loses nothing.
    if sys.platform == "win32":
        process.terminate()
    else:
        process.send_signal(signal.SIGINT)


def _converse(process: "subprocess.Popen[bytes]", request: Message, shown: Progress, answer: Answer | None) -> Reply:
    assert process.stdin is not None and process.stdout is not None
    reply = Reply()
    _send(process.stdin, f"{VERSION}\n{json.dumps(request)}\n".encode())
    for message in _messages(process.stdout):
        match message["says"]:
            case "sample" if answer:
                _send(process.stdin, answer(message))
            case "table":
                reply.tables.append(message)
            case "warning":
                reply.warnings.append(message["text"])
            case "done" | "error":
                reply.last = message
            case _:
                shown.follow(message)
    return reply


def _send(stream: IO[bytes], data: bytes) -> None:
    # Why the binary has stopped listening is told by its last message or its status.
    with contextlib.suppress(BrokenPipeError):
        stream.write(data)
        stream.flush()


def _messages(stream: IO[bytes]) -> Iterator[Message]:
    """Each is a line of JSON, followed by its `parts`. One that is cut short is the end."""
    while (line := stream.readline()).endswith(b"\n"):
        message = json.loads(line)
        message["parts"] = [stream.read(length) for length in message["lengths"]]
        if [len(part) for part in message["parts"]] != message["lengths"]:
            return
        yield message
