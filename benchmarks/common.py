"""What the benchmarks share: options, timing, tables, and work spread over processes."""

from __future__ import annotations

import argparse
import multiprocessing
import os
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from napari_blind_decon.parallel import core_count

OUT = Path(__file__).parent / "out"
SEEDS = range(3)


def options(description: str | None, **more: str) -> argparse.Namespace:
    """--quick, --out, and a text option for each of `more`, which gives its help."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="a small run that only shows that the code works")
    parser.add_argument("--out", type=Path, default=OUT, help="folder for figures and data")
    for name, text in more.items():
        parser.add_argument(f"--{name.replace('_', '-')}", help=text)
    parsed = parser.parse_args()
    parsed.out.mkdir(parents=True, exist_ok=True)
    return parsed


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def best_time(work: Callable[[], Any], repeats: int = 3) -> float:
    return min(timed(work)[1] for _ in range(repeats))


def spread(values: Iterable[float], decimals: int) -> str:
    """The mean over seeds, and half of their range where that shows."""
    values = list(values)
    half = f"{(max(values) - min(values)) / 2:.{decimals}f}"
    return f"{sum(values) / len(values):.{decimals}f}" + f" ± {half}" * bool(float(half))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """In Markdown, ready for the docs."""
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()


def _one_blas_thread() -> None:
    threadpool_limits(1)


@contextmanager
def processes() -> Iterator[ProcessPoolExecutor]:
    with ProcessPoolExecutor(core_count(), multiprocessing.get_context("spawn"), _one_blas_thread) as pool:
        yield pool


@contextmanager
def one_core() -> Iterator[None]:
    """Linux only."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)
