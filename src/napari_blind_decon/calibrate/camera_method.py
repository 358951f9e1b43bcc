"""The camera method: the spectrum gives the PSF's modulus, and MGD on the whitened frames gives its phase."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..model.images.measures import circular_peak, from_origin, psf_error
from ..parallel import thread_map
from ..preprocess.sample import Sample
from ..progress import Progress
from ..settings import Settings
from ..solvers import sphere
from ..solvers.descent import Descent, descend
from ..solvers.objective import CumulantObjective, QuarticObjective
from .evidence import Evidence
from .spectrum import Blinking, Spectrum, soft_disc, spot_extent

TOLERANCE = 0.01  # at which a descent stops
MOST_STEPS = 25  # of one descent
MOST_STARTS = 4
SAME_ANSWER = 0.1  # the relative L2 distance within which two PSFs are the same
FIRST_START_FAVOUR = 1.01  # the factor by which another start must descend deeper than the first
CUMULANT_FRAMES = 32  # of a clip; fewer don't show a pixel's variance


@dataclass(frozen=True)
class Candidate:
    """One descent, and the PSF that it gives: centred on its peak, with sum 1, and not yet clipped."""

    psf: np.ndarray
    descent: Descent
    kurtosis: float  # of the filtered frames; 3 for noise, and larger the sparser they are


class PhaseProblem:
    """The ℓ₄ problem for one set of frames, ready to be solved from any start."""

    def __init__(
        self, blinking: Blinking, progress: Progress, *, extent: float = 0, size: int = 0, crowded: bool = False
    ) -> None:
        """Set up the problem.

        The spot's `extent` is measured unless given. A PSF `size` larger than it suggests widens the search.
        """
        self.fourier = blinking.fourier
        self.autocorrelation = blinking.autocorrelation()
        self.extent = extent or spot_extent(self.fourier, self.autocorrelation)
        if size // 2 > self.radius:
            self.extent = (size // 2 - 5) / 1.6
        self.spectrum = Spectrum.of(self.fourier, self.autocorrelation, self.extent)
        self._blinking = blinking
        self._progress = progress
        parts = self.fourier, blinking.spectra, self.spectrum.whitening, progress.check
        self._objective = CumulantObjective(*parts, blinking.clips) if crowded else QuarticObjective(*parts)
        self._support = np.hypot(*self.fourier.lags()) <= 1.6 * self.extent + 2

    @property
    def radius(self) -> int:
        """Return half the width of an array that holds the PSF with its faint rings."""
        return min(round(1.6 * self.extent + 5), (min(self.fourier.shape) - 1) // 2)

    def solve(self, start: np.ndarray | None = None, *, show: bool = False) -> Candidate:
        """Return the PSF that power steps reach from `start`, which by default is the filter that changes nothing."""

        def report(h: np.ndarray, objective: tuple[float, ...]) -> None:
            self._progress.advance(psf=self._read_out(h), objective=objective)

        descent = descend(
            self._objective,
            sphere.delta(self.fourier.shape, np.float32) if start is None else start,
            step=math.inf,
            iterations=MOST_STEPS,
            tolerance=TOLERANCE,
            support=self._support,
            on_step=report if show and self._progress.on_update else None,
        )
        return Candidate(self._read_out(descent.point), descent, self._kurtosis(descent))

    def random_start(self, rng: np.random.Generator) -> np.ndarray:
        """Return a random filter, kept near the origin so that the solution it finds fits the support."""
        near = soft_disc(np.hypot(*self.fourier.lags()), 0.5 * self.extent + 1)
        return sphere.random_point(self.fourier.shape, np.float32, rng) * near.astype(np.float32)

    def _kurtosis(self, descent: Descent) -> float:
        response = (
            self.fourier.forward(self.autocorrelation).real * np.abs(self._objective.transfer(descent.point)) ** 2
        )
        variance = self.fourier.inverse(response)[0, 0]
        return float(-4 * descent.objective[-1] / self._blinking.overlap[0, 0] / max(variance**2, 1e-30))

    def _read_out(self, h: np.ndarray) -> np.ndarray:
        """Return the PSF of the filter `h`, whose transform is F = √P · exp(−i arg H).

        Inverting R H would amplify whatever lies outside the optics' band.
        """
        transfer = np.sqrt(self.spectrum.signal) * np.exp(-1j * np.angle(self.fourier.forward(h)))
        kernel = self.fourier.inverse(transfer)
        sign = 1 if np.sum(kernel**3) >= 0 else -1
        peak = circular_peak(sign * kernel)[0]
        kernel = self.fourier.inverse(sign * transfer * self.fourier.shift(tuple(-peak)))
        kernel *= soft_disc(np.hypot(*self.fourier.lags()), self.radius + 1, 0.5)
        psf = from_origin(kernel, (2 * self.radius + 1,) * 2)
        return (psf / (np.maximum(psf, 0).sum() or 1)).astype(np.float32)


def solve_camera(
    sample: Sample, sigma: float, settings: Settings, progress: Progress
) -> tuple[Candidate, Spectrum, Evidence]:
    """Return the best PSF of several starts, the movie's spectrum, and the evidence.

    The evidence says how well another start, and the two halves of the sample, agree.
    """
    progress.stage("Estimating the PSF")
    blinking = Blinking.of(sample, sigma, progress)
    problem = PhaseProblem(blinking, progress, size=settings.psf_size or 0)
    candidate = problem.solve(show=True)
    evidence = Evidence(kurtosis=candidate.kurtosis)
    if evidence.nothing_blinks:
        return candidate, problem.spectrum, evidence

    progress.stage("Checking the PSF", 2)
    candidate, starts = _best_start(problem, candidate, settings.seed)
    kurtosis = candidate.kurtosis
    crowded = False
    if starts >= SAME_ANSWER and len(sample.clips[0].times) >= CUMULANT_FRAMES:
        other = PhaseProblem(blinking, progress, extent=problem.extent, crowded=True)
        rival, agreement = _best_start(other, other.solve(), settings.seed)
        crowded = agreement < SAME_ANSWER
        if crowded:
            candidate, starts = rival, agreement
    quiet = Progress(should_stop=progress.should_stop)  # only the job's own thread may report

    def alone(half: Sample) -> np.ndarray:
        """Return the PSF of one half, which shares only the spot's extent with the whole."""
        return PhaseProblem(Blinking.of(half, sigma, quiet), quiet, extent=problem.extent, crowded=crowded).solve().psf

    progress.advance()
    halves = list(thread_map(alone, sample.halves()))
    evidence = Evidence(kurtosis=kurtosis, starts=starts, halves=psf_error(*halves) if halves else None)
    return candidate, problem.spectrum, evidence


def _best_start(problem: PhaseProblem, first: Candidate, seed: int) -> tuple[Candidate, float]:
    """Return the deepest descent of several starts, and its PSF's distance from the nearest other answer."""
    candidates = [first]
    rng = np.random.default_rng(seed)
    for _ in range(MOST_STARTS - 1):
        candidates.append(problem.solve(problem.random_start(rng)))
        # The first start is kept unless another is clearly deeper: at equal depth, it is the less noisy.
        depths = [candidate.descent.objective[-1] for candidate in candidates]
        depths[0] *= FIRST_START_FAVOUR
        others = candidates.copy()
        best = others.pop(int(np.argmin(depths)))
        distance = min(psf_error(best.psf, other.psf) for other in others)
        if distance < SAME_ANSWER:
            break
    return best, distance
