"""Deconvolving an ordinary picture or z-stack, and the 3D PSF as other programs take it."""

from __future__ import annotations

import math
import os
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from ..deconvolution.restore.export import planes_about_focus, with_shape
from ..deconvolution.restore.psfs import Computed
from ..deconvolution.restore.suiting import suited_psf
from ..errors import InputError
from ..io.atomic import check_targets, replacing
from ..io.folder import save_folder
from ..io.reading.picture import Picture, picture_of
from ..io.reading.psf import load_psf, of_calibration
from ..io.saving.restored import PictureLayout, RestoredRows, restored_writers, write_volume
from ..io.standing import inherited_doubts, saved_doubt
from ..model.calibration import Calibration
from ..model.given import USUAL_STEP_NM, GivenPsf
from ..parallel import thread_map
from ..progress import Progress
from ..report import Report
from ..settings import Settings
from .job import OnProgress, ShouldStop, job
from .restore_job import RestoreJob

MOST_PSF_VOXELS = 10**9


@dataclass(frozen=True, eq=False)
class Restoration:
    """The answer of `restore`."""

    image: np.ndarray  # float32 with the input's axes, in counts above the background
    report: Report
    psfs: dict[int, np.ndarray] = field(repr=False)  # by channel, as used: (z, y, x) on the picture's voxels
    _calibrations: dict[int, Calibration] = field(repr=False)
    _layout: PictureLayout = field(repr=False)
    _inputs: list[Path] = field(repr=False)

    @classmethod
    def of(cls, planned: RestoreJob, progress: Progress) -> Restoration:
        layout = planned.layout
        if 4 * math.prod(layout.shape) < 1e9 * planned.settings.memory / 3:
            image = np.zeros(layout.shape, np.float32)
        else:
            with tempfile.TemporaryFile() as file:
                image = np.memmap(file, np.float32, "w+", shape=layout.shape)
        for band in planned.bands(progress, thread_map):
            for plane, rows in enumerate(band.values):
                image[layout.index_of(band, plane)[:-2]][band.row : band.row + len(rows)] = rows
        return cls(image, planned.report(), planned.psfs(), planned.calibrations(), layout, planned.inputs)

    @property
    def psf(self) -> np.ndarray:
        """The first of the `psfs`."""
        return next(iter(self.psfs.values()))

    def as_given_psf(self, channel: int | None = None) -> GivenPsf:
        """Return a channel's learnt PSF, by default the first, as if it had been saved and loaded."""
        if (calibration := self._calibrations.get(min(self.psfs) if channel is None else channel)) is None:
            raise InputError("No PSF was learnt from that picture. Choose another.")
        given = of_calibration(calibration)
        return replace(given, doubts=inherited_doubts(saved_doubt(self.report, "psf"), None))

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> list[Path]:
        """Write restored.tif, the PSF that was used, any learnt calibration.h5 and report.json, and return their paths.

        Args:
            folder: Where to write them. It is made if need be.
            overwrite: Whether earlier results there may be replaced. Inputs never are.
        """
        return self.write(Path(folder), overwrite, Progress())

    def write(self, folder: Path, overwrite: bool, progress: Progress) -> list[Path]:
        writers = restored_writers(self._layout, self._bands(progress), self.psfs, self._calibrations, self.report)
        return save_folder(folder, writers, lambda: self.report, self._inputs, overwrite=overwrite)

    def _bands(self, progress: Progress) -> Iterator[RestoredRows]:
        axes = self._layout.axes[:-2]
        progress.stage("Writing")
        for index in product(*(range(1 if a == "Z" else n) for a, n in zip(axes, self.image.shape, strict=False))):
            volume = self.image[tuple(slice(None) if a == "Z" else i for a, i in zip(axes, index, strict=True))]
            progress.check()
            yield RestoredRows(dict(zip(axes, index, strict=True)), 0, volume if "Z" in axes else volume[None])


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
        psf: A `Result`, a `Restoration`, a folder of results, a calibration.h5, or a PSF or a z-stack of beads as a
            file or an array. Without one, a z-stack's own PSF is learnt, which needs `na`, `wavelength` and
            `pixel_size` unless the file states them. A 2D picture, or `refit=False`, gets the theoretical one.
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
    like: Any = None,
    z_step: float | str | None = None,
    depth: float | str | None = None,
    pixel_size: float | str | None = None,
    wavelength: float | str | None = None,
    overwrite: bool = False,
    on_progress: OnProgress = None,
    should_stop: ShouldStop = None,
) -> np.ndarray:
    """Return the 3D PSF as a bead's z-stack looks, for other programs: float32 with sum 1, and its focus at n // 2.

    Args:
        psf: A `Result` with z or a blind `Restoration`, its folder or its calibration.h5.
        path: A TIFF to write it to, with its voxel size.
        like: The z-stack that the PSF is for, as a file or a (z, y, x) array-like. The PSF then has its size, as
            DeconvolutionLab2 needs, and any z step, pixel size and wavelength that it states.
        z_step: The stage's travel between two planes, in nm. Without `like`, it is 100 by default.
        depth: From the first plane to the last, in nm, without `like`. By default, about 5 µm for an oil objective.
        pixel_size: In nm. By default, that of `like`, or else the movie's.
        wavelength: In nm. By default, that of `like`, or else the movie's.
        overwrite: Whether `path` may be replaced.
        on_progress: Called with each `Update`.
        should_stop: Polled from any thread. A true answer raises `Cancelled`.
    """
    given, settings = (
        None if psf is None else load_psf(psf),
        Settings(z_step=z_step, pixel_size=pixel_size, wavelength=wavelength),
    )
    saved = given.calibration.first.depth if given and given.calibration else None
    if given is None or saved is None or saved.optics is None:
        raise InputError("That needs a result with a pupil. Fit the 3D PSF first (--fit-z).")
    if like is not None and depth is not None:
        raise InputError("The stack's size sets the PSF's depth. Give either the stack (--like) or the depth.")
    with job(on_progress, should_stop) as progress:
        inputs, shape = list(given.files), None
        if like is not None:
            picture = picture_of(like, progress)
            settings, shape = _like(picture, settings)
            inputs += picture.files
        if path is not None:
            check_targets([Path(path)], inputs, overwrite=overwrite)
        computed = suited_psf(given, settings.changed(z_step=settings.z_step or USUAL_STEP_NM), (1, 1, 1)).psf
        assert isinstance(computed, Computed)
        extent = Settings(z_step=depth).z_step if shape is None else shape[0] // 2 * 2 * computed.step_nm
        progress.stage("Computing the 3D PSF")
        images = planes_about_focus(computed, extent, progress)
    images = images if shape is None else with_shape(images, shape)
    images /= images.sum(dtype=float)
    if path is not None:
        with replacing(Path(path), inputs) as partial_path:
            write_volume(partial_path, images, computed.pupil.microscope.pixel_nm, computed.step_nm)
    return images


def _like(picture: Picture, settings: Settings) -> tuple[Settings, tuple[int, int, int]]:
    """Return the settings with their gaps filled from a z-stack, and the shape of one of its volumes."""
    picture.check_square()
    # A lone axis is z whatever the file calls it, since nothing else could be meant.
    longer = [length for length in picture.shape[:-2] if length > 1]
    planes = longer[0] if len(longer) == 1 and picture.length("C") == 1 else picture.length("Z")
    if planes == 1:
        raise InputError("That picture has no z axis. Choose a z-stack, or one (z, y, x) volume of it.")
    z_step = settings.z_step or picture.facts_of(0).get("z_step")
    if z_step is None:
        raise InputError("That stack doesn't state its z step. Give it (--z-step NM, or z_step=).")
    shape = planes, picture.length("Y"), picture.length("X")
    if math.prod(shape) > MOST_PSF_VOXELS:
        raise InputError(f"That stack has {math.prod(shape):,} voxels, and the limit is {MOST_PSF_VOXELS:,}. Crop it.")
    wavelengths = {facts.get("wavelength") for facts in picture.facts}
    if settings.wavelength is None and len(wavelengths) > 1:
        raise InputError(
            "That stack's channels differ in colour. Give one's wavelength (--wavelength, or wavelength=)."
        )
    size, wavelength = settings.pixel_size or picture.pixel_size_nm, settings.wavelength or wavelengths.pop()
    return settings.changed(z_step=z_step, pixel_size=size, wavelength=wavelength), shape
