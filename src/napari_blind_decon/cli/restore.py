"""The `restore` command."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

from ..io.reading.report import load_settings
from ..pipeline.batch import PictureTask
from ..settings import Settings
from .batch import run_each


def restore_batch(
    images: tuple[Path, ...], output: Path, saved: Path | None, scheduler: str | None, overwrite: bool, **options: Any
) -> int:
    """Restore each picture, and return the exit status."""
    given = {name: value for name, value in options.items() if value is not None}
    settings = (load_settings(saved) if saved else Settings()).changed(**given)
    return run_each(partial(PictureTask, settings, overwrite), images, output, scheduler)
