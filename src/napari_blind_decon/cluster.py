"""Running blocks of frames on a Dask distributed cluster in place of threads."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from ._version import __version__
from .errors import BlindDeconError, InputError
from .parallel import Mapper, in_order, thread_map

PATIENCE = 20  # seconds, for the scheduler to answer and for a worker to appear


def _installed_version() -> str:
    return __version__


def _keep(function: Any) -> Any:
    return function


def _call(function: Any, item: Any) -> Any:
    return function(item)


@contextmanager
def mapper_for(scheduler: str | None) -> Iterator[Mapper]:
    """A `Mapper` on the cluster at that address, or on this machine's threads without one."""
    if scheduler is None:
        yield thread_map
        return
    try:
        import distributed
    except ImportError:
        raise InputError(
            "A cluster needs Dask distributed. Install napari-blind-decon with the extra 'cluster'."
        ) from None
    try:
        client = distributed.Client(scheduler, timeout=PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No scheduler answers at {scheduler} ({error}). Check the address, and that it runs."
        ) from None

    def cluster_map(function: Callable[[Any], Any], items: Iterable[Any], /) -> Iterator[Any]:
        # As a task, not scattered data, the job is sent once and still survives the worker that holds it.
        job = client.submit(_keep, function, pure=False)
        ahead = 2 * sum(client.nthreads().values()) + 2
        try:
            yield from in_order(lambda item: client.submit(_call, job, item, pure=False), items, ahead)
        except distributed.KilledWorker as error:
            raise BlindDeconError(f"Workers keep dying ({error}). Give them more memory, or run locally.") from None

    with client:
        _check_workers(client, scheduler)
        yield cluster_map


def _check_workers(client: Any, scheduler: str) -> None:
    try:
        client.wait_for_workers(1, timeout=PATIENCE)
    except TimeoutError:
        raise InputError(f"The cluster at {scheduler} has no workers. Start one with `dask worker`.") from None
    try:
        versions = set(client.run(_installed_version).values())
    except ImportError:
        versions = {"none"}
    if versions - {__version__}:
        found = ", ".join(sorted(versions))
        raise InputError(f"The workers have napari-blind-decon {found}, not {__version__}. Install the same on each.")
