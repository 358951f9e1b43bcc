"""What surrounds every piece of work."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from threadpoolctl import threadpool_limits

from ..compiled import cancellable_compilation
from ..progress import Progress, Update

OnProgress = Callable[[Update], object] | None
ShouldStop = Callable[[], bool] | None
_lock = threading.Lock()
_limits: list[Any] = []  # one for each job that is running; the first knows what BLAS had before


@contextmanager
def _one_blas_thread() -> Iterator[None]:
    """Jobs may overlap and end in any order, so only the last one puts the threads back."""
    with _lock:
        _limits.append(None if _limits else threadpool_limits(1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            if (first := _limits.pop()) is not None:
                first.restore_original_limits()


@contextmanager
def job(on_progress: OnProgress, should_stop: ShouldStop) -> Iterator[Progress]:
    """A `Progress` that also reaches the compiler. BLAS gets one thread, since the blocks already use every core."""
    progress = Progress(on_progress, should_stop)
    with _one_blas_thread(), cancellable_compilation(progress):
        yield progress
