"""Non-blind FISTA with the recovered PSF and with another, so that a miscalibrated one shows."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

from ..errors import InputError
from ..findings import Finding
from ..model.calibration import Channel
from ..model.images.measures import half_maximum, psf_error
from ..model.images.supplied import gaussian_psf
from ..model.psf import Psf
from ..parallel import thread_map
from ..preprocess.frames import spread_over
from ..preprocess.sample import lively_tiles
from ..preprocess.view import View
from ..progress import Progress
from ..report import FistaScore
from ..settings import Settings
from ..solvers.fista import fista
from .better_psf import Decision, better_psf
from .fista import FistaStack

RECOVERED, BEST_GAUSSIAN = "recovered", "gaussian"
NOISE_MULTIPLE = 3.0  # λ is this many standard deviations of the noise, as the PSF filters it
SCORED_FRAMES = 24
_GAUSSIAN = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*(nm|px)?\s*")


@dataclass(frozen=True, eq=False)
class Comparison:
    """FISTA's lazy frames, in counts per pixel, with the supplied PSF as corrected and with the recovered one."""

    psf: np.ndarray
    frames: FistaStack
    recovered_psf: np.ndarray
    recovered_frames: FistaStack
    decision: Decision
    weight: float  # λ, in counts
    scored_frames: int
    supplied: FistaScore
    recovered: FistaScore
    corrections: tuple[Finding, ...] = ()
    needs_pixel_size: bool = False  # so it no longer holds once that is changed


def gaussian_width(choice: Any) -> tuple[float, str] | None:
    """Return the FWHM and its unit, if that is what `choice` spells."""
    width = _GAUSSIAN.fullmatch(choice) if isinstance(choice, str) else None
    if width and width[2] is None:
        raise InputError(f"The Gaussian's FWHM {choice} has no unit. Write {width[1]}nm or {width[1]}px.")
    return (float(width[1]), width[2]) if width else None


def best_gaussian(psf: np.ndarray) -> float:
    """Return the FWHM, in px, of the Gaussian that is most like the PSF."""
    most = min(max(3 * max(half_maximum(psf)[:2]), 2), 30)
    return round(optimize.minimize_scalar(lambda width: psf_error(gaussian_psf(width), psf), bounds=(1, most)).x, 2)


def compare(view: View, channel: Channel, psf: np.ndarray, settings: Settings, progress: Progress) -> Comparison:
    """Return FISTA with both PSFs, on the same frames and with the same λ, and the decision between them."""
    decision, recovered = better_psf(view, channel, psf, progress), channel.average.compact().image()
    movie, camera = view.frames, view.camera(progress)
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
    supplied, own = (
        FistaScore(residual=square**0.5 / camera.sigma, lit_share=lit, spots=spots)
        for (square, lit), spots in zip(
            np.mean(scores, axis=0), (decision.supplied_spots, decision.recovered_spots), strict=True
        )
    )
    frames, own_frames = (
        FistaStack(movie, camera, Psf.rigid(each), weight, settings.fista_iterations) for each in (psf, recovered)
    )
    return Comparison(psf, frames, recovered, own_frames, decision, weight, len(times), supplied, own)
