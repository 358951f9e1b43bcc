"""The camera method: the differences' spectrum gives the PSF's modulus, and MGD on them gives its phase."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..model.images.measures import circular_peak, from_origin, negative_share, psf_error
from ..parallel import thread_map
from ..progress import Progress
from ..solvers import sphere
from ..solvers.descent import Descent, descend
from ..solvers.fourier import Fourier
from ..solvers.objective import QuarticObjective, mean_power
from .differences import Differences
from .evidence import Evidence
from .spectrum import Spectrum, soft_disc, spot_extent

TOLERANCE = 0.01  # at which a descent stops
MOST_STEPS = 25  # of one descent


@dataclass(frozen=True)
class Solution:
    """One descent, and the PSF that it gives: centred on its peak, with sum 1, and not yet clipped."""

    psf: np.ndarray
    descent: Descent
    kurtosis: float  # of the filtered channels; 3 for noise, and larger the sparser they are


class PhaseProblem:
    """The ℓ₄ problem for some of the channels of a sample's differences."""

    def __init__(self, differences: Differences, channels: np.ndarray, extent: float, progress: Progress) -> None:
        """Set up the problem for spots that are `extent` px across."""
        self.fourier, taper = differences.fourier, differences.autocorrelations
        self._area, self._extent, self._progress = taper.area, extent, progress
        self._autocorrelation = self.fourier.inverse(mean_power(channels).astype(float))
        self._autocorrelation /= taper.area * np.maximum(taper.overlap, 0.25)
        self._spectrum = Spectrum.of(self.fourier, self._autocorrelation, extent)
        self._objective = QuarticObjective(self.fourier, channels, self._spectrum.whitening, progress.check)

    def solve(self, *, show: bool = False) -> Solution:
        """Return the PSF that power steps reach from the filter that changes nothing."""

        def report(h: np.ndarray, objective: tuple[float, ...]) -> None:
            self._progress.advance(psf=self._read_out(h), objective=objective)

        descent = descend(
            self._objective,
            sphere.delta(self.fourier.shape, np.float32),
            step=math.inf,
            iterations=MOST_STEPS,
            tolerance=TOLERANCE,
            support=np.hypot(*self.fourier.lags()) <= 1.6 * self._extent + 2,
            on_step=report if show and self._progress.on_update else None,
        )
        return Solution(self._read_out(descent.point), descent, self._kurtosis(descent))

    def _kurtosis(self, descent: Descent) -> float:
        gain = np.abs(self._objective.transfer(descent.point)) ** 2
        variance = self.fourier.inverse(self.fourier.forward(self._autocorrelation).real * gain)[0, 0]
        return float(-4 * descent.objective[-1] / self._area / max(variance**2, 1e-30))

    def _read_out(self, h: np.ndarray) -> np.ndarray:
        """Return the PSF of the filter `h`, whose transform is F = √P · exp(−i arg H).

        Inverting R H would amplify whatever lies outside the optics' band.
        """
        radius = _radius(self.fourier, self._extent)
        transfer = np.sqrt(self._spectrum.signal) * np.exp(-1j * np.angle(self.fourier.forward(h)))
        kernel = self.fourier.inverse(transfer)
        sign = 1 if np.sum(kernel**3) >= 0 else -1
        peak = circular_peak(sign * kernel)[0]
        kernel = self.fourier.inverse(sign * transfer * self.fourier.shift(tuple(-peak)))
        kernel *= soft_disc(np.hypot(*self.fourier.lags()), radius + 1, 0.5)
        psf = from_origin(kernel, (2 * radius + 1,) * 2)
        return (psf / (np.maximum(psf, 0).sum() or 1)).astype(np.float32)


def _radius(fourier: Fourier, extent: float) -> int:
    """Return half the width of an array that holds the PSF with its faint rings."""
    return min(round(1.6 * extent + 5), (min(fourier.shape) - 1) // 2)


def solve_camera(differences: Differences, size: int, progress: Progress) -> tuple[Solution, Evidence]:
    """Return MGD's PSF, and the evidence of how well the sample's two halves agree on it.

    A PSF `size` that is larger than the spots suggest widens the search.
    """
    progress.stage("Estimating the PSF")
    extent = spot_extent(differences.fourier, differences.autocorrelation)
    if size // 2 > _radius(differences.fourier, extent):
        extent = (size // 2 - 5) / 1.6
    solution = PhaseProblem(differences, differences.channels, extent, progress).solve(show=True)
    evidence = Evidence(kurtosis=solution.kurtosis, negative=negative_share(solution.psf))
    if evidence.nothing_blinks:
        return solution, evidence

    progress.stage("Checking the PSF")
    quiet = Progress(should_stop=progress.should_stop)  # only the job's own thread may report
    halves = list(thread_map(lambda half: PhaseProblem(differences, half, extent, quiet).solve(), differences.halves()))
    return solution, evidence.changed(halves=psf_error(*(half.psf for half in halves)) if halves else None)
