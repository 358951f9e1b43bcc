"""Numba's options for every inner loop, and a first compilation that can be cancelled."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

from .errors import Cancelled
from .parallel import THREAD_NAME
from .progress import Progress

Function = TypeVar("Function", bound=Callable[..., Any])

COMPILING = "Compiling (first run only)"

# Sums may be reordered, so that they vectorise, but NaN keeps its meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


def compiled(function: Function, **options: Any) -> Function:
    """Compile on first use, and keep the machine code on disk."""
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS, **options)(function))
    except RuntimeError:  # no folder can be written to
        return cast(Function, numba.njit(**_OPTIONS, **options)(function))


def outer(function: Function) -> Function:
    """The same for a function that makes no array, and so can spare the slow counting of references."""
    return compiled(function, _nrt=False)


def inner(function: Function) -> Function:
    """The same again for compiled callers only, which compiles faster."""
    return cast(Function, register_jitable(_nrt=False, **_OPTIONS)(function))


class _Abort(BaseException):
    """Passes through the compiler, which would wrap an ordinary exception in its own."""


class _StopListener(event.Listener):
    def __init__(self, progress: Progress) -> None:
        self._progress, self._owner = progress, threading.current_thread()

    def on_start(self, _: event.Event) -> None:
        thread = threading.current_thread()
        try:
            if thread is self._owner:
                self._progress.aside(COMPILING)
            elif thread.name.startswith(THREAD_NAME):  # listeners are global, and napari compiles code too
                self._progress.check()
        except Cancelled:
            raise _Abort from None

    def on_end(self, _: event.Event) -> None:
        pass


@contextmanager
def cancellable_compilation(progress: Progress) -> Iterator[None]:
    """Tell `progress` of any compilation, and ask it whether to stop between the compiler's passes."""
    try:
        with event.install_listener("numba:run_pass", _StopListener(progress)):
            yield
    except _Abort:
        raise Cancelled("Cancelled.") from None
