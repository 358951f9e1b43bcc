"""The PSF that a user chose for FISTA: a word, a Gaussian's width, or any PSF."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..deconvolution.comparison import BEST_GAUSSIAN, RECOVERED, Comparison, best_gaussian, compare, gaussian_width
from ..errors import InputError
from ..findings import Finding
from ..io.reading.psf import load_psf
from ..model.calibration import Channel
from ..model.images.supplied import gaussian_psf
from ..preprocess.view import View
from ..progress import Progress
from ..settings import Settings


def check_comparison(choice: str, pixel_size_nm: float | None) -> None:
    """Refuse a choice that can't be used, before there is a recovered PSF."""
    if choice not in (RECOVERED, BEST_GAUSSIAN):
        ComparedPsf.of(choice, pixel_size_nm, np.empty((0, 0)))


@dataclass(frozen=True, eq=False)
class ComparedPsf:
    image: np.ndarray
    name: str | None  # the setting that repeats the choice
    corrections: tuple[Finding, ...] = ()
    needs_pixel_size: bool = False
    files: tuple[Path, ...] = ()

    @classmethod
    def of(cls, choice: Any, pixel_size_nm: float | None, recovered: np.ndarray) -> ComparedPsf:
        word = choice if isinstance(choice, str) else None
        if word == RECOVERED:
            return cls(recovered, word)
        if word == BEST_GAUSSIAN:
            word = f"{best_gaussian(recovered):g}px"
        if (width := gaussian_width(word)) is None:
            given = load_psf(choice, as_exported=True)
            image, corrections = given.conformed(pixel_size_nm)
            return cls(image, given.name, tuple(corrections), given.pixel_size_nm is not None, given.files)
        fwhm, unit = width
        if unit == "px":
            return cls(gaussian_psf(fwhm), word)
        if pixel_size_nm is None:
            raise InputError("A FWHM in nm needs the pixel size, which is unknown. Give that, or the FWHM in px.")
        return cls(gaussian_psf(fwhm / pixel_size_nm), word, needs_pixel_size=True)

    def compared(self, view: View, channel: Channel, settings: Settings, progress: Progress) -> Comparison:
        comparison = compare(view, channel, self.image, settings, progress)
        return replace(comparison, corrections=self.corrections, needs_pixel_size=self.needs_pixel_size)
