"""Splitting work into blocks, and running them in order on all cores."""

from __future__ import annotations

import ctypes
import os
import platform
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache, partial
from itertools import chain, islice
from typing import Any, Generic, Protocol, TypeVar

Item = TypeVar("Item")
Answer = TypeVar("Answer")

THREAD_NAME = "blind-decon"
CACHE_PIXELS = 2**17  # a block, its spectrum and a temporary stay in a core's own cache
_share = threading.local()  # what counts the cores that one of our threads may use for work of its own


class Mapper(Protocol):
    """Runs a function on each item, somewhere, and yields the answers in the items' order."""

    def __call__(self, function: Callable[[Item], Answer], items: Iterable[Item], /) -> Iterator[Answer]: ...


def core_count() -> int:
    """Return the number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def spare_cores() -> int:
    """Return the number of cores that the calling thread may use for work of its own."""
    return getattr(_share, "cores", core_count)()


def give_back_memory() -> None:
    """Return freed memory to the system. glibc keeps a heap for each of many threads, and each creeps to its peak."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)


def blocks(count: int, item_pixels: int, block_pixels: int = CACHE_PIXELS) -> list[slice]:
    """Split `count` items into runs of about `block_pixels`. The split ignores the core count, so sums repeat."""
    length = max(1, block_pixels // max(1, item_pixels))
    return [slice(start, min(start + length, count)) for start in range(0, count, length)]


def in_order(
    submit: Callable[[Item], Any], items: Iterable[Item], ahead: int, wait: Callable[[Any], Any] = Future.result
) -> Iterator[Any]:
    """Yield the futures' results in order. Only `ahead` exist at once, so memory is bounded."""
    pending: deque[Future[Any]] = deque()
    try:
        for item in items:
            pending.append(submit(item))
            if len(pending) >= ahead:
                yield wait(pending.popleft())
        while pending:
            yield wait(pending.popleft())
    finally:
        for future in pending:
            with suppress(Exception):  # a cluster's scheduler may be gone
                future.cancel()


def _pool(threads: int, share: Callable[[], int]) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, THREAD_NAME, initializer=partial(setattr, _share, "cores", share))


class ThreadMapper:
    """The default `Mapper`, which runs on threads of this process."""

    def __call__(
        self, function: Callable[[Item], Answer], items: Iterable[Item], /, *, balanced: bool = False
    ) -> Iterator[Answer]:
        """Yield the function's answers in the items' order. No thread outlives the iteration, however that ends.

        Where its caller's fellows already keep every core busy, it takes no threads of its own.
        Items that need little memory may be `balanced`.
        """
        rest = iter(items)
        cores = spare_cores()
        first = list(islice(rest, 3 * cores))
        if cores == 1 or len(first) < 2:
            yield from map(function, chain(first, rest))
            return
        finished: list[None] = []
        submitted = 0

        def share() -> int:
            """Return the cores for each unfinished item, so that the last one gets those which the others have left."""
            return max(cores // max(max(submitted, len(first)) - len(finished), 1), 1)

        def submit(item: Item) -> Future[Answer]:
            nonlocal submitted
            submitted += 1
            future = pool.submit(function, item)
            future.add_done_callback(lambda _: finished.append(None))
            return future

        # A few items all start at once, or a core would idle while the last of them runs.
        threads = len(first) if balanced and len(first) < 3 * cores else cores
        with _pool(threads, share) as pool:
            yield from in_order(submit, chain(first, rest), max(2 * cores + 2, threads))


thread_map = ThreadMapper()


@contextmanager
def meanwhile(work: Callable[[], Answer]) -> Iterator[Callable[[], Answer]]:
    """Do some serial work on a thread of its own while the block runs, and yield what waits for its answer."""
    if spare_cores() == 1:
        yield cache(work)
        return
    with _pool(1, lambda: 1) as pool:
        yield pool.submit(work).result


class cached(Generic[Answer]):
    """A cached property with no lock. Python 3.11's lets only one thread at a time compute it, for any instance."""

    def __init__(self, compute: Callable[[Any], Answer]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, instance: object, owner: type | None = None) -> Answer:
        if instance is None:  # as help() asks for it
            return self  # type: ignore[return-value]
        answer = vars(instance)[self._compute.__name__] = self._compute(instance)
        return answer


def runs_here(mapper: Mapper) -> bool:
    """Return whether the mapper's work stays in this process, so that it can be given a stop check or a lock."""
    return isinstance(mapper, ThreadMapper)
