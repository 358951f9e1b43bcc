"""Progress bars and messages. Whatever came from a file is shown as plain text."""

from __future__ import annotations

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from ..errors import plain_text
from ..progress import Update


def say(text: object, *, error: bool = False) -> None:
    stream = sys.stderr if error else sys.stdout
    encoding = stream.encoding or "ascii"
    click.echo(plain_text(text).encode(encoding, "backslashreplace").decode(encoding), err=error)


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
    """An event that Ctrl-C or a termination request sets, so that work stops tidily. A second Ctrl-C doesn't wait."""
    asked = threading.Event()

    def ask(*_: object) -> None:
        if asked.is_set():
            raise KeyboardInterrupt
        asked.set()

    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    earlier = {number: signal.signal(number, ask) for number in numbers}
    try:
        yield asked
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)
