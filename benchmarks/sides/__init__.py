"""Rivals that live in environments of their own, and the search for their best settings."""

from __future__ import annotations

import pickle
import subprocess
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

Call = Callable[..., Any]
# Nothing lies beyond these.
LOWEST = (
    ("box", 3),
    ("blur", 0),
    ("dark", 0),
    ("statistic", "TAC2"),
    ("statistic", "VAR"),
    ("mode", "edge"),
    ("mode", "reflect"),
)


@contextmanager
def rival(python: str, module: str) -> Iterator[Call]:
    """Call a function of one of the modules here, by its name, in that Python."""
    line = [python, "-W", "ignore", Path(__file__).with_name("serve.py"), module]
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process,
    ):

        def call(name: str, *arguments: object) -> Any:
            (message := Path(folder, "call")).write_bytes(pickle.dumps((name, arguments)))
            print(message, file=process.stdin, flush=True)
            if "done\n" not in process.stdout:
                raise RuntimeError(f"{module} stopped at {name}{arguments}")
            return pickle.loads(message.read_bytes())

        yield call


def best_setting(
    merit: Callable[..., float], ranges: dict[str, Sequence[Any]], reach: int, start: tuple[Any, ...] = ()
) -> tuple[Any, ...]:
    """By moving each in turn up to `reach` places, until none gains. A best at the end of a range is pointed out."""
    merit, best, before = cache(merit), start or tuple(values[len(values) // 2] for values in ranges.values()), None
    while best != before:
        before = best
        for i, values in enumerate(ranges.values()):
            near = values[max(values.index(best[i]) - reach, 0) : values.index(best[i]) + reach + 1]
            best = max([best, *((*best[:i], value, *best[i + 1 :]) for value in near)], key=lambda s: merit(*s))
    told = (
        f"{name} {value}"
        + " (AT THE END OF ITS RANGE)" * (value in (values[0], values[-1]) and (name, value) not in LOWEST)
        for (name, values), value in zip(ranges.items(), best, strict=True)
    )
    print("  best:", ", ".join(told), flush=True)
    return best
