"""One line of progress: redrawn in a terminal or a notebook, and printed now and then anywhere else."""

import contextlib
import html
import shutil
import sys
import time
from dataclasses import dataclass, field
from typing import Any

_QUIET_SECONDS = 0.3
_REDRAWN_INTERVAL = 0.2
_PLAIN_INTERVAL = 10.0
_BAR_WIDTH = 20


def duration(seconds: float) -> str:
    if seconds < 99.5:
        return f"{seconds:.1f} s"
    return f"{seconds / 60:.1f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def printable(text: str) -> str:
    """Users' text must not steer a terminal."""
    return "".join(own if own.isprintable() else " " if own.isspace() else "\ufffd" for own in text)


def _write(text: str) -> None:
    # A closed standard error is no reason to stop computing.
    with contextlib.suppress(AttributeError, OSError, ValueError):
        sys.stderr.write(text)
        sys.stderr.flush()


class _Log:
    interval = _PLAIN_INTERVAL

    def draw(self, text: str, share: float | None) -> None:
        _write(text + "\n")

    def clear(self) -> None:
        pass


class _Terminal(_Log):
    interval = _REDRAWN_INTERVAL

    def draw(self, text: str, share: float | None) -> None:
        bar = "" if share is None else f"[{'#' * round(share * _BAR_WIDTH):-<{_BAR_WIDTH}}] "
        _write("\r" + (bar + text)[: shutil.get_terminal_size().columns - 1] + "\x1b[K")

    def clear(self) -> None:
        _write("\r\x1b[K")


class _Notebook(_Log):
    interval = _REDRAWN_INTERVAL
    _handle: Any = None

    def draw(self, text: str, share: float | None) -> None:
        bar = "<progress></progress>" if share is None else f'<progress value="{share:.3f}"></progress>'
        self._show({"text/plain": text, "text/html": f"<div>{bar} {html.escape(text)}</div>"})

    def clear(self) -> None:
        self._show({"text/plain": "", "text/html": ""})

    def _show(self, bundle: dict[str, str]) -> None:
        if self._handle is None:
            self._handle = sys.modules["IPython.display"].display(bundle, raw=True, display_id=True)
        else:
            self._handle.update(bundle, raw=True)


def _screen() -> _Log:
    shell = sys.modules["IPython"].get_ipython() if "IPython.display" in sys.modules else None
    if hasattr(shell, "kernel"):
        return _Notebook()
    with contextlib.suppress(AttributeError, ValueError):
        if sys.stderr.isatty():
            return _Terminal()
    return _Log()


@dataclass
class _Work:
    label: str
    total: int | None
    done: int = 0
    status: str = ""
    started: float = field(default_factory=time.monotonic)

    def __str__(self) -> str:
        if not self.total:
            return self.label
        left = (time.monotonic() - self.started) * (self.total - self.done) / max(self.done, 1)
        return f"{self.label}: {self.done} of {self.total}" + (f", {duration(left)} left" if self.done else "")


class Progress:
    """Follows the binary's events. Work that is soon over shows nothing."""

    def __init__(self, is_shown: bool) -> None:
        self._screen = _screen() if is_shown else None
        self._work: list[_Work] = []
        self._computed = 0
        self._started = self._drawn = time.monotonic()
        self._is_drawn = False

    def follow(self, event: dict[str, Any]) -> None:
        match event["says"]:
            case "started":
                self._work.append(_Work(printable(event["label"]), event["total"]))
                self._draw(is_due=event["seconds"] > _QUIET_SECONDS)
            case "advanced":
                self._work[-1].done += event["count"]
                self._draw()
            case "status":
                self._work[-1].status = ", " + printable(event["text"])
                self._draw()
            case "ended":
                self._work.pop()
            case "computed":
                self._computed += 1
            case "line" if self._screen:
                self.close()
                _write(printable(event["text"]) + "\n")

    def _draw(self, is_due: bool = False) -> None:
        if self._screen is None:
            return
        now, interval = time.monotonic(), self._screen.interval
        if now - self._drawn < interval and not (is_due and interval < _PLAIN_INTERVAL):
            return
        if is_due or now - self._started > _QUIET_SECONDS:
            work = next((work for work in reversed(self._work) if work.total), self._work[-1])
            stages = f" ({self._computed} stages computed)" if self._computed else ""
            self._screen.draw(f"{work}{self._work[-1].status}{stages}", work.done / work.total if work.total else None)
            self._drawn, self._is_drawn = now, True

    def close(self) -> None:
        if self._screen and self._is_drawn:
            self._screen.clear()
            self._is_drawn = False
