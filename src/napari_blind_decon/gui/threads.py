"""Keeping napari responsive beside a thread of ours, and the thread that compiles while the user finds a movie."""

from __future__ import annotations

import gc
import logging
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from ..compiled import COMPILING
from ..errors import Cancelled
from ..pipeline.warm_up import warm_up
from ..progress import Progress, Update

# Python's default of 5 ms would be paid on each of a repaint's many calls while the thread runs Python code.
SWITCH_SECONDS = 2e-4
_lock = threading.Lock()
_intervals: list[float] = []  # one for each thread that is beside the GUI; the first is Python's own


@contextmanager
def beside_gui() -> Iterator[None]:
    """Keep napari responsive while a thread of ours runs Python code."""
    with _lock:
        _intervals.append(sys.getswitchinterval())
        sys.setswitchinterval(SWITCH_SECONDS)
        # A full garbage collection of napari's objects stalls it for 200 ms; one in our thread could destroy widgets.
        gc.freeze()
    try:
        yield
    finally:
        with _lock:
            interval = _intervals.pop()
            if not _intervals:
                sys.setswitchinterval(interval)
                gc.unfreeze()


@contextmanager
def collectable() -> Iterator[None]:
    """Let the GUI's thread collect all garbage, while no thread of ours comes to do so by chance."""
    was_enabled = gc.isenabled()
    gc.disable()
    gc.unfreeze()
    try:
        yield
    finally:
        with _lock:
            if _intervals:
                gc.freeze()
        if was_enabled:
            gc.enable()


class _Compiler(threading.Thread):
    """The thread that compiles ahead. Its name lacks a job's prefix, so that no Cancel throws its work away."""

    def __init__(self) -> None:
        super().__init__(name="compiler-of-blind-decon")
        self._has_compiled = False

    @property
    def is_compiling(self) -> bool:
        return self._has_compiled and self.is_alive()

    def start_once(self) -> None:
        if self.ident is None:
            self.start()

    def run(self) -> None:
        try:
            with beside_gui():
                warm_up(Progress(self._note, lambda: not threading.main_thread().is_alive()))
        except Cancelled:
            pass
        except Exception:  # a real run will meet it too, and show it
            logging.getLogger(__name__).debug("Compiling ahead failed", exc_info=True)

    def _note(self, update: Update) -> None:
        self._has_compiled |= update.stage == COMPILING


compiler = _Compiler()
