"""The step in which one volume of a z-stack gives its own PSF, or checks a given one."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..calibrate.z_stack.sample import StackSample
from ..calibrate.z_stack.study import doubts_of_given, with_own_psf
from ..deconvolution.restore.levels import Levels
from ..deconvolution.restore.psfs import Computed, PicturePsf
from ..deconvolution.restore.suiting import Suited, theoretical_psf
from ..deconvolution.restore.verdict import FEWEST_PLANES
from ..errors import InputError
from ..findings import Finding
from ..model.microscope import Microscope
from ..progress import Progress
from ..settings import Settings


@dataclass(frozen=True)
class Volume:
    """One channel's time point with most detail. The `settings` hold what the user and the file say of it."""

    read: Callable[[int], np.ndarray]  # a plane
    shape: tuple[int, int, int]
    corner: tuple[int, int]  # in the whole picture
    levels: Levels
    settings: Settings

    @property
    def _may_show_optics(self) -> bool:
        return self.settings.refit and self.shape[0] >= FEWEST_PLANES

    def with_own_psf(self, theoretical: Suited, progress: Progress) -> Suited:
        """Return the PSF that the volume shows, or else the theoretical one."""
        psf, settings = theoretical.psf, self.settings
        if not self._may_show_optics:
            return theoretical
        assert isinstance(psf, Computed)
        progress.stage("Learning the PSF from the stack")
        sample = self._sample(psf, psf.pupil.microscope)
        return with_own_psf(theoretical, sample, settings, progress.check)

    def doubts_of(self, given: PicturePsf, progress: Progress) -> list[Finding]:
        """Return the doubts that the volume casts on a given PSF. It has none where the optics are unknown."""
        if not self._may_show_optics or (microscope := self._microscope(given)) is None:
            return []
        progress.stage("Checking the PSF against the stack")
        sample = self._sample(given, microscope)
        sample = replace(sample, middle=tuple(np.add(sample.middle, (0, *self.corner))))
        return doubts_of_given(given, microscope, sample, self.shape[0], progress.check)

    def _microscope(self, given: PicturePsf) -> Microscope | None:
        """Return a pupil's own optics, or else those that are stated for the picture."""
        if not isinstance(given, Computed):
            try:
                given = theoretical_psf(self.settings, self.shape[0]).psf
            except InputError:
                return None
        assert isinstance(given, Computed)
        return given.pupil.microscope

    def _sample(self, psf: PicturePsf, microscope: Microscope) -> StackSample:
        assert self.settings.z_step is not None
        image = psf.at(*np.add(self.corner, np.divide(self.shape[1:], 2))).middle
        return StackSample.of(self.read, self.shape, self.levels, image, microscope, self.settings.z_step)
