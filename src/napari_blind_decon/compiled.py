"""Numba's options for every inner loop, and a first compilation that can be cancelled."""

from __future__ import annotations

import hashlib
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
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
_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": {"reassoc", "contract", "nsz", "arcp"}, "error_model": "numpy"}
# The help of `register_jitable` gives this option. Counting references to arrays makes `localize` a third slower.
_NO_REFERENCE_COUNTS: dict[str, Any] = {"_nrt": False}
_IMPORT = re.compile(r"^[ \t]*(?:from ([\w.]+) )?import (\([^)]*\)|.*)", re.MULTILINE)


def compiled(function: Function, **options: Any) -> Function:
    """Return the function compiled on first use. Its machine code is kept on disk until any source of it changes."""
    # Numba only notices a change to the function's own file, though other files' helpers and constants are compiled in.
    # It keeps each function's code under that function's name, so a digest of all those files becomes part of the name.
    function.__qualname__ += "_" + _digest(Path(function.__code__.co_filename), function.__module__ or "")
    try:
        dispatcher = numba.njit(cache=True, **_OPTIONS, **options)(function)
    except RuntimeError:  # no folder can be written to
        dispatcher = numba.njit(**_OPTIONS, **options)(function)
    return cast(Function, dispatcher)


def outer(function: Function) -> Function:
    """Return the function as `compiled` does, but faster. It must make no array."""
    return compiled(function, **_NO_REFERENCE_COUNTS)


def inner(function: Function) -> Function:
    """Return the function, which compiled ones may now call as a part of themselves. It must make no array."""
    return cast(Function, register_jitable(forceinline=True, **_OPTIONS, **_NO_REFERENCE_COUNTS)(function))


def shared(function: Function) -> Function:
    """Return the function as `inner` does, but not copied into its callers. That suits a long one that has several."""
    return cast(Function, register_jitable(**_OPTIONS, **_NO_REFERENCE_COUNTS)(function))


@cache
def _digest(source: Path, module: str) -> str:
    """Return a digest of a module's file, and of all that it imports from its own package, however indirectly."""
    texts: dict[Path, bytes] = {}
    waiting = [(source, module)] if source.is_file() else []
    while waiting:
        path, name = waiting.pop()
        if path not in texts:
            texts[path] = path.read_bytes()
            waiting += _own_imports(path, name)
    return hashlib.sha256(b"".join(texts[path] for path in sorted(texts))).hexdigest()[:16]


@cache
def _own_imports(source: Path, module: str) -> list[tuple[Path, str]]:
    """Return the file and the name of each module that this one imports from its own top-level package."""
    package = module if source.stem == "__init__" else module.rpartition(".")[0]
    names = []
    for origin, listed in _IMPORT.findall(source.read_text("utf-8")):
        imported = re.findall(r"\w[\w.]*", listed)
        if origin:
            home = resolve_name(origin, package)
            imported = [home, *(f"{home}.{name}" for name in imported)]  # any of these may be a module
        names += imported
    found = []
    for name in names:
        top, *rest = name.split(".")
        if top == package.partition(".")[0]:
            place = source.parents[package.count(".")].joinpath(*rest)
            found += [(path, name) for path in (place.with_suffix(".py"), place / "__init__.py") if path.is_file()]
    return found


class _Abort(BaseException):
    """This passes through the compiler, which would wrap an ordinary exception in its own."""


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
