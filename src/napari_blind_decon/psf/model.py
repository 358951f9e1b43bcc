"""The one PSF type. The fitter's tables, the filters, FISTA and the exports all ask it for their images."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .align import normalised
from .measures import upsampled
from .supplied import SuppliedPsf


@dataclass(frozen=True)
class Psf:
    """What a molecule looks like on the camera.

    `samples` has `oversampling` values across a pixel, each the light that a whole pixel there collects. It is square,
    with whole pixels from its centre to its edge. A `periodic` PSF is the paper's: frame-sized, and of either sign.
    """

    samples: np.ndarray
    oversampling: int = 1
    periodic: bool = False

    def image(self) -> np.ndarray:
        """On the camera's pixels, as float32. Unless periodic, it is non-negative with sum 1."""
        if self.periodic:
            return self.samples.copy()
        return normalised(self.samples[:: self.oversampling, :: self.oversampling])

    def fine(self, oversampling: int) -> np.ndarray:
        """With that many samples across a pixel, unclipped, and scaled so that the camera's pixels sum to 1."""
        fine = upsampled(self.samples, oversampling // self.oversampling)
        return fine / self.samples[:: self.oversampling, :: self.oversampling].sum()

    def compact(self) -> Psf:
        """A periodic PSF cut down to its spot, as the fitter and FISTA need it."""
        return Psf(SuppliedPsf.of(self.samples).prepared(None)[0]) if self.periodic else self
