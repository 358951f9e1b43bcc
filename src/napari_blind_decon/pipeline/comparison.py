"""Non-blind FISTA beside the blind result, so that a miscalibrated PSF shows."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

from ..deconvolution.fista import FistaStack
from ..errors import InputError
from ..model.images.beads import averaged_beads
from ..model.images.measures import half_maximum, psf_error
from ..model.images.supplied import SuppliedPsf, gaussian_psf
from ..model.psf import Psf
from ..parallel import thread_map
from ..preprocess.camera import Camera
from ..preprocess.frames import spread_over
from ..preprocess.sample import lively_tiles
from ..progress import Progress
from ..report import FistaScore, FistaSummary
from ..settings import Settings
from ..solvers.fista import fista
from ..stack import LazyStack
from .calibration import psf_file
from .source import file_name, supplied_psf, supplied_stack

RECOVERED, BEST_GAUSSIAN = "recovered", "gaussian"
NOISE_MULTIPLE = 3.0  # λ is this many standard deviations of the noise, as the PSF filters it
SCORED_FRAMES = 24
_GAUSSIAN = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*(nm|px)?\s*")


@dataclass(frozen=True)
class Comparison:
    """FISTA's lazy frames, in counts per pixel, and the PSF that it was given, after any corrections."""

    psf: np.ndarray
    frames: LazyStack


def gaussian_width(choice: Any) -> tuple[float, str] | None:
    """The FWHM and its unit, if that is what `choice` spells."""
    width = _GAUSSIAN.fullmatch(choice) if isinstance(choice, str) else None
    if width and width[2] is None:
        raise InputError(f"The Gaussian's FWHM {choice} has no unit. Write {width[1]}nm or {width[1]}px.")
    return (float(width[1]), width[2]) if width else None


def comparison_psf(choice: Any, pixel_size_nm: float | None) -> tuple[np.ndarray | None, list[str], str | None]:
    """The PSF that `choice` stands for (None for the recovered one), its corrections, and the setting that names it."""
    if isinstance(choice, str) and choice in (RECOVERED, BEST_GAUSSIAN):
        return None, [], choice
    if width := gaussian_width(choice):
        if width[1] == "nm" and pixel_size_nm is None:
            raise InputError("A FWHM in nm needs the pixel size, which is unknown. Give that, or the FWHM in px.")
        return gaussian_psf(width[0] / (pixel_size_nm if width[1] == "nm" and pixel_size_nm else 1)), [], choice
    return *in_focus(choice).prepared(pixel_size_nm), file_name(choice)


def in_focus(psf: Any) -> SuppliedPsf:
    """A z-stack of beads gives their average's sharpest plane."""
    is_results = psf_file(psf, whole=False) is not psf
    if is_results or (stack := supplied_stack(psf)) is None:
        return supplied_psf(psf)
    images = stack.images if stack.z_nm is not None else averaged_beads(stack.images, stack.step_nm or 100).images
    return SuppliedPsf.of(images[images.max(axis=(1, 2)).argmax()], stack.pixel_size_nm)


def best_gaussian(psf: np.ndarray) -> float:
    """Its FWHM, in px."""
    most = min(max(3 * max(half_maximum(psf)[:2]), 2), 30)
    return round(optimize.minimize_scalar(lambda width: psf_error(gaussian_psf(width), psf), bounds=(1, most)).x, 2)


def compare(
    movie: LazyStack, camera: Camera, own_psf: Psf, choice: Any, settings: Settings, progress: Progress
) -> tuple[Comparison, FistaSummary, Settings]:
    """Score both PSFs on the same frames, with the same λ."""
    recovered = own_psf.image()
    choice = f"{best_gaussian(recovered):g}px" if isinstance(choice, str) and choice == BEST_GAUSSIAN else choice
    psf, corrections, name = comparison_psf(choice, settings.pixel_size)
    psf = recovered if psf is None else psf
    weight = settings.fista_weight * NOISE_MULTIPLE * camera.sigma * float(np.linalg.norm(recovered))
    tile = max(lively_tiles(camera), key=lambda tile: np.count_nonzero(camera.blinks[tile]))
    times = spread_over(movie, SCORED_FRAMES).tolist()
    progress.stage("Comparing PSFs with FISTA", len(times))

    def score(time: int) -> list[tuple[float, float]]:
        frame = np.ascontiguousarray(camera.clean(movie.read([time]))[0][:, *tile])
        solved = (fista(frame, p, weight, settings.fista_iterations, check=progress.check) for p in (psf, recovered))
        return [(float(np.mean(residual**2)), float(np.mean(x > 0))) for x, residual in solved]

    scores = []
    for pair in thread_map(score, times):
        scores.append(pair)
        progress.advance()
    supplied, own = (FistaScore(residual=r**0.5 / camera.sigma, lit_share=lit) for r, lit in np.mean(scores, axis=0))
    summary = FistaSummary(
        psf=name or "an image",
        weight=weight,
        frames=len(times),
        supplied=supplied,
        recovered=own,
        corrections=tuple(corrections),
    )
    frames = FistaStack(movie, camera, Psf.rigid(psf), weight, settings.fista_iterations)
    return Comparison(psf, frames), summary, settings.changed(fista=name)
