"""What a sample of a view shows before any molecule is looked for."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..model.psf import Psf
from ..parallel import cached
from ..preprocess.sample import Sample
from ..preprocess.view import View
from ..progress import Progress
from .anchor import Anchor
from .differences import Differences
from .sampling import SAMPLE_PIXELS
from .spectrum import Spectrum

EXTENT_PER_FWHM = 2.2  # about, of the lag at which a spot ceases to overlap itself
LEAST_NOISE_TO_SIGNAL = 2e-5  # stands for the PSF's own error, which no brightness takes away
MOST_NOISE_TO_SIGNAL = 0.05  # where nothing blinks, the filter should still sharpen what is there


@dataclass(frozen=True)
class Observed:
    """A sample of a view's frames, and their differences."""

    sample: Sample
    differences: Differences
    is_largest: bool  # that is ever taken of this view

    @classmethod
    def of(cls, view: View, pixels: int, progress: Progress) -> Observed:
        """Return what about so many pixels show."""
        camera = view.camera(progress)
        sample = view.sample(pixels, progress)
        is_largest = sample.is_everything or pixels == SAMPLE_PIXELS[-1]
        return cls(sample, Differences.of(sample, camera.sigma, progress), is_largest)

    @cached
    def spectrum(self) -> Spectrum:
        return Spectrum.of(self.differences.fourier, self.differences.autocorrelation, self.differences.extent)

    @cached
    def anchor(self) -> Anchor:
        return Anchor.of(self.differences.autocorrelations, self.differences.extent / EXTENT_PER_FWHM)

    def regularisation(self, psf: Psf) -> float:
        """Return the ratio of noise to signal with which frames are deconvolved by this PSF."""
        ratio = self.spectrum.noise_to_signal(psf.image(), self.differences.frame_variance)
        return float(np.clip(ratio, LEAST_NOISE_TO_SIGNAL, MOST_NOISE_TO_SIGNAL))
