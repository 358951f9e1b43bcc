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
    """On Windows, output that is redirected has a code page, which lacks most symbols and scripts."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="spelled")


def say(text: object, *, error: bool = False) -> None:
    click.echo(plain_text(text), err=error)


class Bars:
    """One bar at a time on standard error, if that is a terminal."""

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


@contextmanager
def interruption() -> Iterator[threading.Event]:
    """An event that Ctrl-C, a kill or a closed terminal sets, so that work stops tidily. Another Ctrl-C won't wait."""
    asked = threading.Event()

    def ask(number: int, _: object) -> None:
        if asked.is_set() and number == signal.SIGINT:  # a terminal that closes sends its signal twice
            raise KeyboardInterrupt
        asked.set()

    names = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if threading.current_thread() is threading.main_thread() else ()
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    # nohup asks for a hang-up to be ignored.
    earlier = {n: signal.signal(n, ask) for n in numbers if n.name != "SIGHUP" or signal.getsignal(n) != signal.SIG_IGN}
    try:
        yield asked
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)
