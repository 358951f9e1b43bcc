"""Two PSFs side by side, and a microscope's PSFs over time."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..deconvolution.comparison import BEST_GAUSSIAN, best_gaussian
from ..errors import InputError
from ..io.names import REPORT
from ..io.reading.psf import load_psf
from ..io.reading.report import load_report
from ..model.images.align import shifted
from ..model.images.measures import best_match, psf_error, resized
from ..model.images.supplied import gaussian_psf
from ..progress import Progress
from ..report import Report


@dataclass(frozen=True)
class PsfPair:
    """Two PSFs on the first one's pixels and place, each with a peak of 1."""

    images: list[np.ndarray]
    pixel_size_nm: float | None
    distance: float

    @classmethod
    def of(cls, first: Any, second: Any) -> PsfPair:
        own = load_psf(first, as_exported=True)
        a = own.conformed(own.pixel_size_nm)[0]
        is_gaussian = isinstance(second, str) and second == BEST_GAUSSIAN
        b = (
            gaussian_psf(best_gaussian(a))
            if is_gaussian
            else load_psf(second, as_exported=True).conformed(own.pixel_size_nm)[0]
        )
        down, right = best_match(b, a)[0]
        images = [resized(image, a.shape) for image in (a, shifted(b, (down, right)))]
        return cls([image / image.max() for image in images], own.pixel_size_nm, psf_error(a, b))


def history(folder: Path, progress: Progress) -> list[Report]:
    """Return the reports under a folder that have a PSF and a date, the oldest first."""
    progress.stage("Reading the reports")
    found = []
    for path in folder.rglob(f"*{REPORT}"):
        progress.check()
        with suppress(InputError):
            found.append(load_report(path))
    dated = [
        each
        for each in found
        if each.recorded and each.verdict != "failed" and each.psf.fwhm_x_nm and not each.settings.psf
    ]
    if not dated:
        raise InputError(
            f"None of the {len(found)} reports under {folder} has a recovered PSF in nm and its movie's date. "
            "Reports from before format 5 have no date: run those movies again."
        )
    return sorted(dated, key=lambda report: report.recorded or "")
