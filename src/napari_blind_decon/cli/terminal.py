"""Progress bars and messages. Whatever came from a file is shown as plain text."""

from __future__ import annotations

import codecs
import io
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from ..errors import plain_text
from ..progress import Update

_SPELLED = {
    "λ": "lambda",
    "σ": "sigma",
    "θ": "theta",
    "γ": "gamma",
    "−": "-",
    "×": "x",
    "µ": "u",
    "≥": ">=",
    "…": "...",
}


def _spelled_out(error: Any) -> tuple[str, int]:
    return "".join(_SPELLED.get(c, ascii(c)[1:-1]) for c in error.object[error.start : error.end]), error.end


codecs.register_error("spelled", _spelled_out)


def allow_any_text() -> None:
    """Spell out what the output can't encode. On Windows, redirected output lacks most symbols and scripts."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="spelled")


def say(text: object, *, error: bool = False) -> None:
    click.echo(plain_text(text), err=error)


class ProgressBars:
    """Shows one progress bar at a time on standard error, if that is a terminal."""

    def __init__(self) -> None:
        self._bar: Any = None
        self._stage = ""

    def __call__(self, update: Update) -> None:
        from tqdm import tqdm

        if self._bar is None or update.stage != self._stage or update.done < self._bar.n:
            self.close()
            self._stage = update.stage
            layout = "{l_bar}{bar}| {n_fmt}/{total_fmt} [{remaining} left]" if update.total else "{desc}…"
            self._bar = tqdm(
                desc=update.stage, total=update.total or None, leave=False, disable=None, bar_format=layout
            )
        self._bar.update(update.done - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
        self._bar = None


def _stop_signals() -> list[signal.Signals]:
    """Return the signals that should stop the work. Only the main thread may handle any."""
    if threading.current_thread() != threading.main_thread():
        return []
    names = [name for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]
    if "SIGHUP" in names and signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:  # as nohup asks
        names.remove("SIGHUP")
    return [getattr(signal, name) for name in names]


@contextmanager
def interruption() -> Iterator[threading.Event]:
    """Yield an event that Ctrl-C, a kill or a closed terminal sets, to stop tidily. A second Ctrl-C won't wait."""
    asked = threading.Event()

    def ask(number: int, _: object) -> None:
        if asked.is_set() and number == signal.SIGINT:  # a terminal that closes sends its signal twice
            raise KeyboardInterrupt
        asked.set()

    earlier = {number: signal.signal(number, ask) for number in _stop_signals()}
    try:
        yield asked
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)
