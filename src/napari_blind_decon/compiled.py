"""Numba's options for every inner loop, and a first compilation that can be cancelled."""

from __future__ import annotations

import hashlib
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, codegen, compiler, event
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


_KNOWN_NUMBAS = {(0, 68)}  # whose insides `_Unbuilt` was tried with. Others compile more slowly
_IMPORT = re.compile(rb"^from (\.+)([\w.]+) import", re.MULTILINE)


@cache
def _digest(source: Path) -> str:
    """Of a file and of all that it imports from its own package, however indirectly."""
    texts, waiting = dict[Path, bytes](), [source]
    while waiting:
        if (path := waiting.pop()) not in texts and path.is_file():
            texts[path] = path.read_bytes()
            for dots, name in _IMPORT.findall(texts[path]):
                waiting.append(path.parents[len(dots) - 1].joinpath(*name.decode().split(".")).with_suffix(".py"))
    return hashlib.sha256(b"".join(texts[path] for path in sorted(texts))).hexdigest()


class _Cache(caching.FunctionCache):
    """Numba's own sees only a function's file, though the helpers and constants of other files are compiled in."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = _digest(Path(function.__code__.co_filename))
        self._cache_file = caching.IndexDataCacheFile(self.cache_path, self._impl.filename_base, stamp)


def compiled(function: Function, **options: Any) -> Function:
    """Compile on first use, and keep the machine code on disk until any source of it changes."""
    dispatcher = numba.njit(**_OPTIONS, **options)(function)
    with suppress(RuntimeError):  # no folder can be written to
        dispatcher._cache = _Cache(function)  # noqa: SLF001 (Numba has no public way)
    return cast(Function, dispatcher)


def outer(function: Function) -> Function:
    """The same for a function that makes no array, and so can spare the slow counting of references."""
    return compiled(function, _nrt=False)


def inner(function: Function) -> Function:
    """The same again for compiled callers only, which compiles faster."""
    pipeline = _ForCallers if numba.version_info.short in _KNOWN_NUMBAS else compiler.Compiler
    return cast(Function, register_jitable(_nrt=False, pipeline_class=pipeline, **_OPTIONS)(function))


class _Unbuilt(codegen.JITCodeLibrary):
    """Code that only runs as a part of its callers. Numba would optimise and build it anew at each level of calls."""

    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _ForCallers(compiler.Compiler):
    def __init__(self, typing: Any, target: Any, library: Any, *more: Any) -> None:
        super().__init__(typing, target, _Unbuilt(target.codegen(), "inner"), *more)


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
