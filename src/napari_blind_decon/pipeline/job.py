"""What surrounds every piece of work."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from threadpoolctl import ThreadpoolController

from ..compiled import cancellable_compilation
from ..progress import Progress, Update

OnProgress = Callable[[Update], object] | None
ShouldStop = Callable[[], bool] | None
_lock = threading.Lock()
_before: list[list[tuple[Any, int]]] = []  # for each job that is running; the first has each library's own threads


def _set_threads(library: Any, threads: int) -> None:
    """From 3.8 on, threadpoolctl heeds only the first thread that asks, unless that is cleared."""
    clear = getattr(library, "clear_controlling_thread", lambda force: None)
    clear(force=True)
    library.set_num_threads(threads)
    clear(force=True)


@contextmanager
def _one_blas_thread() -> Iterator[None]:
    """Jobs may overlap and end in any order, so only the last one puts the threads back."""
    with _lock:
        libraries = [] if _before else ThreadpoolController().select(user_api="blas").lib_controllers
        _before.append([(library, library.num_threads) for library in libraries])
        for library in libraries:
            _set_threads(library, 1)
    try:
        yield
    finally:
        with _lock:
            for library, threads in _before.pop():
                _set_threads(library, threads)


@contextmanager
def job(on_progress: OnProgress, should_stop: ShouldStop) -> Iterator[Progress]:
    """A `Progress` that also reaches the compiler. BLAS gets one thread, since the blocks already use every core."""
    progress = Progress(on_progress, should_stop)
    with _one_blas_thread(), cancellable_compilation(progress):
        yield progress
