"""What the dock asks of its worker for an ordinary picture, and what it gets back."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..io.atomic import replacing
from ..io.saving.restored import write_volume
from ..model.given import GivenPsf
from ..model.images.planes import PsfStack
from ..pipeline.restore import Restoration, psf_stack
from ..pipeline.restore_job import RestoreJob
from ..progress import Progress
from ..report import RestoredChannel
from ..settings import Settings
from .contrast import Limits, contrast_limits
from .source import PictureSource

PREVIEW_SIDES = 96, 384  # px, of a stack and of a picture
SECTION_WIDTH = 160  # px


@dataclass(frozen=True, eq=False)
class RestoreRequest:
    source: PictureSource
    choice: Any  # the entry of the list of PSFs
    psf: Any
    settings: Settings
    shown: tuple[int, ...]  # the layer's index at the middle of the canvas
    is_preview: bool

    def checked(self, progress: Progress) -> RestoreJob:
        picture, settings = self.source.with_file_facts(progress), self.settings
        letters = settings.axes or picture.axes
        if "P" in letters:
            settings = settings.changed(position=self.shown[letters.index("P")])
        job = RestoreJob.checked(picture, self.psf, settings, progress)
        if not self.is_preview:
            return job
        side, at = PREVIEW_SIDES[len(job.part["Z"]) == 1], dict(zip(job.picture.axes, self.shown, strict=True))
        part = {letter: range(at[letter], at[letter] + 1) for letter in "TC" if letter in at}
        if settings.channel is not None:
            part["C"] = job.part["C"]
        for letter in "YX":
            start = max(min(at[letter] - side // 2, len(job.part[letter]) - side), 0)
            part[letter] = job.part[letter][start : start + side]
        return replace(job, part=job.part | part)

    def export_sized_psf(self, path: Path, progress: Progress) -> None:
        """Write the 3D PSF with this stack's size and voxels, in the colour of the channel that is chosen or shown."""
        job = self.checked(progress)
        channel = job.part["C"][_shown(self, job).get("C", 0)]
        psf_stack(
            job.given,
            path,
            like=job.picture,
            z_step=job.settings.z_step,
            pixel_size=job.settings.pixel_size,
            wavelength=job.wavelengths()[channel],
            overwrite=True,  # the dialogue has asked
            on_progress=progress.on_update,
            should_stop=progress.should_stop,
        )


@dataclass(frozen=True, eq=False)
class RestoreAnswer:
    """A restored picture, with what its layers and its plot need."""

    request: RestoreRequest
    job: RestoreJob
    restoration: Restoration
    limits: list[Limits]  # for each channel
    sections: tuple[np.ndarray, np.ndarray] | None  # xz, before and after

    @classmethod
    def of(cls, request: RestoreRequest, progress: Progress) -> RestoreAnswer:
        return cls._from_job(request, request.checked(progress).planned(progress), progress)

    def with_sharpness(self, sharpness: float, progress: Progress) -> RestoreAnswer:
        """Return the picture restored with another sharpness, without trying the PSF again."""
        job = replace(self.job, settings=self.job.settings.changed(sharpness=sharpness))
        return self._from_job(self.request, job, progress)

    @property
    def corner(self) -> list[int]:
        """The source layer's index of the result's first element."""
        return _corner(self.job)

    @property
    def shown_channel(self) -> int:
        """Which of the result's channels is nearest to the one that was on the canvas."""
        return _shown(self.request, self.job).get("C", 0)

    @property
    def channel(self) -> RestoredChannel | None:
        """How that channel was restored, unless it is blank."""
        index = self.job.part["C"][self.shown_channel]
        return next((each for each in self.restoration.report.restored if each.channel == index), None)

    @property
    def psf(self) -> np.ndarray:
        """That channel's PSF, as (z, y, x)."""
        return self.restoration.psfs[self.channel.channel] if self.channel else self.restoration.psf

    @property
    def psf_planes(self) -> PsfStack | None:
        """The same with the stage's travel, if it is 3D."""
        travel = (np.arange(len(self.psf)) - len(self.psf) // 2) * (self.job.settings.z_step or 0)
        return PsfStack(self.psf, travel) if len(self.psf) > 1 else None

    def learnt_psf(self) -> GivenPsf:
        return self.restoration.as_given_psf(self.channel.channel if self.channel else None)

    def export_psf(self, path: Path, progress: Progress) -> None:
        progress.stage("Writing")
        with replacing(path, self.job.inputs) as partial_path:
            write_volume(partial_path, self.psf, self.job.settings.pixel_size, self.job.settings.z_step)

    @classmethod
    def _from_job(cls, request: RestoreRequest, job: RestoreJob, progress: Progress) -> RestoreAnswer:
        restoration, axes = Restoration.of(job, progress), job.picture.axes
        at, limits = _shown(request, job), []

        def volume_at(place: dict[str, int]) -> np.ndarray:
            return restoration.image[tuple(slice(None) if letter in "ZYX" else place[letter] for letter in axes)]

        for n, channel in enumerate(job.part["C"]):  # the time point on the canvas may be dark, or blank
            time = next((each.tried for each in job.channels if each.index == channel), job.part["T"].start)
            limits.append(contrast_limits(volume_at(at | {"T": job.part["T"].index(time), "C": n}), from_zero=True))
        volume = volume_at(at)
        if len(job.part["Z"]) == 1:
            return cls(request, job, restoration, limits, None)
        # The section goes through the brightest row near the middle of the canvas.
        top, left = (max(min(at[a] - SECTION_WIDTH // 2, len(job.part[a]) - SECTION_WIDTH), 0) for a in "YX")
        columns = slice(left, left + SECTION_WIDTH)
        row = top + int(np.square(volume[:, top : top + SECTION_WIDTH, columns]).sum(axis=(0, 2)).argmax())
        time, channel = (job.part[letter][at.get(letter, 0)] for letter in "TC")
        before = job.read(time, channel, job.part["Z"], slice(row, row + 1), columns)[:, 0]
        return cls(request, job, restoration, limits, (before, np.array(volume[:, row, columns])))


@dataclass
class PictureState:
    """What the dock holds of a layer while that is treated as a picture."""

    controls: dict[str, Any] = field(default_factory=dict)
    answer: RestoreAnswer | None = None
    view: str = ""
    layers: list[Any] = field(default_factory=list)  # of that answer


def _shown(request: RestoreRequest, job: RestoreJob) -> dict[str, int]:
    """Return the result's index that is nearest to the middle of the canvas, by axis."""
    index = np.clip(np.subtract(request.shown, _corner(job)), 0, np.subtract(job.layout.shape, 1))
    return dict(zip(job.picture.axes, index.tolist(), strict=True))


def _corner(job: RestoreJob) -> list[int]:
    return [job.part.get(letter, range(1)).start for letter in job.picture.axes]
