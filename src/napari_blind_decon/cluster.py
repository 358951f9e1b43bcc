"""Running blocks of frames on a Dask distributed cluster in place of threads."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

from ._version import __version__
from .errors import BlindDeconError, Cancelled, InputError
from .parallel import Mapper, in_order, thread_map

PATIENCE = 20  # seconds, for the scheduler to answer and for a worker to appear
POLL = 0.5  # seconds between two looks at a task that isn't done


class ClusterLost(BlindDeconError):
    """No further movie can be processed either."""


def _installed_version() -> str:
    return __version__


def _keep(function: Any) -> Any:
    return function


def _call(function: Any, item: Any) -> Any:
    return function(item)


@contextmanager
def mapper_for(scheduler: str | None, should_stop: Callable[[], bool] = bool) -> Iterator[Mapper]:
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
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)  # we say what went wrong ourselves
    try:
        client = distributed.Client(scheduler, timeout=PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No scheduler answers at {scheduler} ({error}). Check the address, and that it runs."
        ) from None

    def answer_of(future: Any) -> Any:
        alone_since = time.monotonic()
        while True:
            with suppress(TimeoutError):
                future.exception(timeout=POLL)
            if future.done():
                return future.result()
            if should_stop():
                raise Cancelled("Cancelled.")
            if client.status != "running":
                raise ConnectionError("the connection closed")
            if client.sync(client.scheduler.ncores, callback_timeout=PATIENCE):
                alone_since = time.monotonic()
            elif time.monotonic() - alone_since > PATIENCE:
                raise ClusterLost(f"The cluster at {scheduler} has lost all its workers. Start some, or run locally.")

    def cluster_map(function: Callable[[Any], Any], items: Iterable[Any], /) -> Iterator[Any]:
        try:
            # As a task, not scattered data, the job is sent once and still survives the worker that holds it.
            job = client.submit(_keep, function, pure=False)
            ahead = 2 * sum(client.nthreads().values()) + 2
            yield from in_order(lambda item: client.submit(_call, job, item, pure=False), items, ahead, answer_of)
        except distributed.KilledWorker as error:
            raise BlindDeconError(f"Workers keep dying ({error}). Give them more memory, or run locally.") from None
        except BlindDeconError:
            raise
        except Exception as error:
            if client.status == "running" and not isinstance(error, OSError | CancelledError):
                raise
            raise ClusterLost(
                f"The scheduler at {scheduler} stopped answering. Start it again, or run locally."
            ) from None

    try:
        _check_workers(client, scheduler)
        yield cluster_map
    finally:
        with suppress(Exception):  # with the scheduler gone, there is nothing left to close
            client.close(timeout=2)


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
