"""The `restore` command. A picture goes from file to file tile by tile."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from ..errors import BlindDeconError
from ..io.folder import check_folder, save_folder
from ..io.reading.report import load_settings
from ..io.saving.restored import RESTORED, psf_names, restored_writers
from ..parallel import Mapper
from ..pipeline.batch import finished, request_of
from ..pipeline.restore_job import RestoreJob
from ..progress import Progress
from ..report import Report
from ..settings import Settings
from .batch import run_each


@dataclass(frozen=True)
class _PictureTask:
    settings: Settings
    overwrite: bool
    mapper: Mapper

    def __call__(
        self, path: Path, folder: Path, progress: Progress, *, may_skip: bool = False
    ) -> tuple[Report, list[Path]]:
        try:
            checked = RestoreJob.checked(path, None, self.settings, progress)
            request = request_of(checked.inputs, "restore", self.settings.model_dump())
            if may_skip and not self.overwrite and (report := finished(folder, request)):
                return report, []
            names = [RESTORED, *psf_names(checked.part["C"])]
            check_folder(folder, names, checked.inputs, overwrite=self.overwrite)
            planned = checked.planned(progress)
            writers = restored_writers(planned.layout, planned.bands(progress, self.mapper), planned.psfs())
            files = save_folder(
                folder, writers, planned.report, planned.inputs, overwrite=self.overwrite, request=request
            )
            return planned.report(), files
        except MemoryError:
            raise BlindDeconError("There isn't enough memory. Ask for smaller tiles, with a lower --memory.") from None


def restore_batch(
    images: tuple[Path, ...], output: Path, saved: Path | None, scheduler: str | None, overwrite: bool, **options: Any
) -> int:
    """Restore each picture, and return the exit status."""
    given = {name: value for name, value in options.items() if value is not None}
    settings = (load_settings(saved) if saved else Settings()).changed(**given)
    return run_each(partial(_PictureTask, settings, overwrite), images, output, scheduler)
