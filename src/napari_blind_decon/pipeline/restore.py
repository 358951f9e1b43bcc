"""Deconvolving an ordinary picture or z-stack, and the 3D PSF as other programs take it."""

from __future__ import annotations

import math
import os
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..frames.restore.psfs import HALF_DEPTH, RADIUS, Computed
from ..parallel import thread_map
from ..progress import Progress
from ..report import Report
from ..saving.atomic import check_targets, replacing
from ..saving.restored import Layout, Piece, save_restored, write_pieces, write_volume
from ..settings import Settings
from .job import OnProgress, ShouldStop, job
from .restore_job import RestoreJob
from .restore_psf import KnownPsf

MOST_PSF_PLANES = 1001


@dataclass(frozen=True, eq=False)
class Restoration:
    """The answer of `restore`."""

    image: np.ndarray  # float32 with the input's axes, in counts above the background
    report: Report
    _psfs: dict[int, np.ndarray] = field(repr=False)
    _layout: Layout = field(repr=False)
    _inputs: list[Path] = field(repr=False)

    @classmethod
    def of(cls, planned: RestoreJob, progress: Progress) -> Restoration:
        layout = planned.layout
        if 4 * math.prod(layout.shape) < 1e9 * planned.settings.memory / 3:
            image = np.zeros(layout.shape, np.float32)
        else:
            with tempfile.TemporaryFile() as file:
                image = np.memmap(file, np.float32, "w+", shape=layout.shape)
        for piece in planned.pieces(progress, thread_map):
            for plane, rows in enumerate(piece.values):
                image[layout.index_of(piece, plane)[:-2]][piece.row : piece.row + len(rows)] = rows
        return cls(image, planned.report(), planned.psfs(), layout, planned.inputs)

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> list[Path]:
        """Write restored.tif, the PSF that was used and report.json, and return their paths.

        Args:
            folder: Where to write them. It is made if need be.
            overwrite: Whether earlier results there may be replaced. Inputs never are.
        """
        return self.write(Path(folder), overwrite, Progress())

    def write(self, folder: Path, overwrite: bool, progress: Progress) -> list[Path]:
        write = partial(write_pieces, layout=self._layout, pieces=self._pieces(progress))
        return save_restored(folder, write, self._psfs, self.report, self._inputs, overwrite)

    def _pieces(self, progress: Progress) -> Iterator[Piece]:
        axes = self._layout.axes[:-2]
        progress.stage("Writing")
        for index in product(*(range(1 if a == "Z" else n) for a, n in zip(axes, self.image.shape, strict=False))):
            volume = self.image[tuple(slice(None) if a == "Z" else i for a, i in zip(axes, index, strict=True))]
            progress.check()
            yield Piece(dict(zip(axes, index, strict=True)), 0, volume if "Z" in axes else volume[None])


def restore(
    image: Any,
    psf: Any = None,
    settings: Settings | None = None,
    *,
    on_progress: OnProgress = None,
    should_stop: ShouldStop = None,
    **changes: Any,
) -> Restoration:
    """Deconvolve an ordinary picture or z-stack. The noise, the background and when to stop come from the data.

    Args:
        image: A file, or an array-like in camera counts, possibly lazy. An array with three axes needs `z_step` or
            `axes`, and one with more needs `axes`.
        psf: A `Result`, a folder of results, a calibration.h5, or a PSF or a z-stack of beads as a file or an array.
            Without one, `na`, `wavelength` and `pixel_size` give a flawless objective's.
        settings: The settings to start from. By default, the default ones.
        on_progress: Called with each `Update`.
        should_stop: Polled from any thread. A true answer raises `Cancelled`.
        **changes: Any field of `Settings`, by name, such as `sharpness`.

    Returns:
        The picture and the report. Check `report.verdict` before believing it.
    """
    with job(on_progress, should_stop) as progress:
        checked = RestoreJob.checked(image, psf, (settings or Settings()).changed(**changes), progress)
        return Restoration.of(checked.planned(progress), progress)


def psf_stack(
    psf: Any,
    path: str | os.PathLike[str] | None = None,
    *,
    z_step: float | str = 100,
    depth: float | str | None = None,
    pixel_size: float | str | None = None,
    wavelength: float | str | None = None,
    overwrite: bool = False,
    on_progress: OnProgress = None,
    should_stop: ShouldStop = None,
) -> np.ndarray:
    """The 3D PSF as a bead's z-stack looks, for other programs: float32 with a sum of 1, and its focus at n // 2.

    Args:
        psf: A `Result` with z, its folder or its calibration.h5.
        path: A TIFF to write it to, with its voxel size.
        z_step: The stage's travel between two planes, in nm.
        depth: From the first plane to the last, in nm. By default, about 5 µm for an oil objective.
        pixel_size: In nm. By default, the movie's.
        wavelength: In nm. By default, the movie's.
        overwrite: Whether `path` may be replaced.
        on_progress: Called with each `Update`.
        should_stop: Polled from any thread. A true answer raises `Cancelled`.
    """
    known, settings = KnownPsf.of(psf), Settings(z_step=z_step, pixel_size=pixel_size, wavelength=wavelength)
    if known.calibration is None or known.calibration.channels[0].optics is None or settings.z_step is None:
        raise InputError("That needs a z step, and a result with a pupil. Fit the 3D PSF first (--fit-z).")
    if path is not None:
        check_targets([Path(path)], known.files, overwrite=overwrite)
    computed = known.suited(settings, (1, 1, 1)).psf
    assert isinstance(computed, Computed)
    usual = 2 * HALF_DEPTH * computed.pupil.microscope.axial_nm
    extent = Settings(z_step=depth).z_step or usual
    if not 1 <= (reach := round(extent / settings.z_step / 2)) <= MOST_PSF_PLANES // 2:
        raise InputError(f"That makes {2 * reach + 1} planes. Choose a depth and a step for 3 to {MOST_PSF_PLANES}.")
    with job(on_progress, should_stop) as progress:
        progress.stage("Computing the 3D PSF")
        images = computed.stack(0, reach, 1.5 * RADIUS * min(max(extent / usual, 1), 3), np.zeros(2), progress.check)
    images = (images / images.sum()).astype(np.float32)
    if path is not None:
        with replacing(Path(path), known.files) as partial_path:
            write_volume(partial_path, images, computed.pupil.microscope.pixel_nm, settings.z_step)
    return images
