"""The paper method: `solve_msbd` on raw frames, with its sign, scale and shift settled without the truth."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..progress import Progress, Update
from ..settings import Settings
from ..solvers.descent import Perturbation
from ..solvers.msbd import solve_msbd

MEASURED_PIXELS = 2**21


@dataclass(frozen=True)
class PaperCandidate:
    psf: np.ndarray  # frame-sized and unclipped, with its peak at n // 2
    objective: tuple[float, ...]
    kurtosis: float
    clutter: float  # the recovered frames' median magnitude over their RMS: 0 if sparse, 0.67 for noise


def stable_step(frames: np.ndarray, theta: float, progress: Progress) -> float:
    """Return a step size with which the descent settles.

    The curvature at a solution is 4|L|, so a step over 2 / 4|L| overshoots it for ever. A few power steps find L.
    """
    trial = solve_msbd(frames, theta, math.inf, 15, start="delta", tolerance=0.05, should_stop=progress.should_stop)
    return float(f"{min(-0.25 / min(trial.objective), 1e6):.3g}")


def solve_paper(frames: np.ndarray, settings: Settings, progress: Progress, *, show: bool = False) -> PaperCandidate:
    """Run the paper's algorithm on float32 frames."""

    def report(update: Update) -> None:
        if update.psf is not None:
            preview = _centred(update.psf * np.sign(update.psf.flat[np.abs(update.psf).argmax()]))
            progress.advance(psf=preview if show else None, objective=update.objective if show else ())

    assert settings.step is not None
    kick = Perturbation(settings.perturb_radius, settings.perturb_tolerance, settings.perturb_interval)
    solution = solve_msbd(
        frames,
        settings.theta,
        settings.step,
        settings.iterations,
        settings.seed,
        start=settings.start,
        perturbation=kick if settings.perturb else None,
        on_progress=report,
        should_stop=progress.should_stop,
    )
    channels = solution.channels[:: -(-frames.size // MEASURED_PIXELS)].astype(float)
    channels -= np.median(channels)
    squares = channels**2
    psf = _centred(solution.kernel if np.sum(squares * channels) >= 0 else -solution.kernel)
    power = max(float(squares.mean()), 1e-300)
    kurtosis = float(np.mean(squares**2)) / power**2
    clutter = (float(np.median(squares)) / power) ** 0.5
    return PaperCandidate((psf / abs(psf.sum())).astype(np.float32), solution.objective, kurtosis, clutter)


def _centred(kernel: np.ndarray) -> np.ndarray:
    """Return the PSF with its peak in the middle.

    It moves by whole pixels only, since a fraction would smear the frames' single-pixel sources.
    """
    peak = np.unravel_index(kernel.argmax(), kernel.shape)
    return np.roll(kernel, np.array(kernel.shape) // 2 - peak, (0, 1))
