"""What surrounds every piece of work."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from threadpoolctl import threadpool_limits

from ..compiled import cancellable_compilation
from ..progress import Progress, Update

OnProgress = Callable[[Update], object] | None
ShouldStop = Callable[[], bool] | None


@contextmanager
def job(on_progress: OnProgress, should_stop: ShouldStop) -> Iterator[Progress]:
    """A `Progress` that also reaches the compiler. BLAS gets one thread, since the blocks already use every core."""
    progress = Progress(on_progress, should_stop)
    with threadpool_limits(1, user_api="blas"), cancellable_compilation(progress):
        yield progress
