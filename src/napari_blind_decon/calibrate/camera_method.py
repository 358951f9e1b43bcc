"""The camera method: the differences' spectrum gives the PSF's modulus, and MGD on them gives its phase."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..model.images.measures import circular_peak, from_origin, negative_share, psf_error
from ..parallel import cached, thread_map
from ..progress import Progress
from ..solvers import sphere
from ..solvers.descent import Descent, descend
from ..solvers.objective import CumulantObjective, QuarticObjective, mean_power
from .denoise import above_noise
from .differences import Differences
from .evidence import Evidence
from .spectrum import Spectrum, soft_disc

TOLERANCE = 0.01  # at which a descent stops
MOST_STEPS = 25  # of one descent
MOST_REACH = 0.8  # of a tile's width; few molecules lie so that light from further away is seen
LEAST_RADIUS = 8  # px
UNLIKE = 0.25  # the doubt of a PSF, from which the descent has found another answer than the true one
BRIGHT = 3.0  # the frames' variance over the noise's, from which noise is no reason for that
CUMULANT_CHANNELS = 32  # of a clip; fewer don't show a pixel's variance


@dataclass(frozen=True)
class MgdPsf:
    """One descent, and the PSF that it gives: centred on its peak, with sum 1, and not yet clipped."""

    psf: np.ndarray
    descent: Descent
    kurtosis: float  # of the filtered channels; 3 for noise, and larger the sparser they are


class PhaseProblem:
    """The ℓ₄ problem for some of the channels of a sample's differences."""

    def __init__(
        self,
        differences: Differences,
        chosen: slice | np.ndarray,
        extent: float,
        progress: Progress,
        *,
        is_crowded: bool,
    ) -> None:
        """Set up the problem for the `chosen` channels, whose spots are `extent` px across."""
        channels, clips = differences.channels[chosen], differences.clips[chosen]
        self.fourier, taper = differences.fourier, differences.autocorrelations
        self._area, self._extent, self._progress = taper.area, extent, progress
        self._radius = _radius(differences, extent)
        self._autocorrelation = self.fourier.inverse(mean_power(channels).astype(float))
        self._autocorrelation /= taper.area * np.maximum(taper.overlap, 0.25)
        self._spectrum = Spectrum.of(self.fourier, self._autocorrelation, extent)
        parts = self.fourier, channels, self._spectrum.whitening, progress.check
        bounds = np.flatnonzero(np.diff(clips, prepend=-1, append=-1)).tolist()
        runs = list(map(slice, bounds, bounds[1:]))
        self._objective = CumulantObjective(*parts, runs) if is_crowded else QuarticObjective(*parts)

    def solve(self, *, show: bool = False) -> MgdPsf:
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
        return MgdPsf(self._read_out(descent.point), descent, self._kurtosis(descent))

    def _kurtosis(self, descent: Descent) -> float:
        gain = np.abs(self._objective.transfer(descent.point)) ** 2
        variance = self.fourier.inverse(self.fourier.forward(self._autocorrelation).real * gain)[0, 0]
        return float(-4 * descent.objective[-1] / self._area / max(variance**2, 1e-30))

    def _read_out(self, h: np.ndarray) -> np.ndarray:
        """Return the PSF of the filter `h`, whose transform is F = √P · exp(−i arg H).

        Inverting R H would amplify whatever lies outside the optics' band.
        """
        radius = self._radius
        transfer = np.sqrt(self._spectrum.signal) * np.exp(-1j * np.angle(self.fourier.forward(h)))
        kernel = self.fourier.inverse(transfer)
        sign = 1 if np.sum(kernel**3) >= 0 else -1
        peak = circular_peak(sign * kernel)[0]
        kernel = self.fourier.inverse(sign * transfer * self.fourier.shift(tuple(-peak)))
        kernel *= soft_disc(np.hypot(*self.fourier.lags()), radius + 1, 0.5)
        psf = from_origin(kernel, (2 * radius + 1,) * 2)
        return (psf / (np.maximum(psf, 0).sum() or 1)).astype(np.float32)


def _radius(differences: Differences, extent: float) -> int:
    """Return half the width of an array that holds the PSF with its faint rings, as far as the frames show those."""
    shown = max(MOST_REACH * differences.autocorrelations.area**0.5, LEAST_RADIUS)
    return min(round(min(1.6 * extent + 5, shown)), (min(differences.fourier.shape) - 1) // 2)


def solve_camera(differences: Differences, size: int, progress: Progress) -> tuple[MgdPsf, Evidence]:
    """Return MGD's PSF, and the evidence of how well the sample's two halves agree on it.

    A PSF `size` that is larger than the spots suggest widens the search.
    """
    progress.stage("Estimating the PSF")
    extent = differences.extent
    if size // 2 > _radius(differences, extent):
        extent = (size // 2 - 5) / 1.6

    def solved(chosen: slice | np.ndarray, *, is_crowded: bool, show: bool = False) -> MgdPsf:
        problem = PhaseProblem(
            differences, chosen, extent, progress if show else progress.quiet(), is_crowded=is_crowded
        )
        return problem.solve(show=show)

    def checked(whole: MgdPsf, *, is_crowded: bool) -> _Checked:
        halves = thread_map(partial(solved, is_crowded=is_crowded), differences.halves())
        return _Checked(whole, [half.psf for half in halves])

    best = _Checked(solved(slice(None), is_crowded=False, show=True), [])
    evidence = Evidence(kurtosis=best.whole.kurtosis)
    if not evidence.nothing_blinks:
        progress.stage("Checking the PSF")
        best = checked(best.whole, is_crowded=False)
    is_bright, is_long = differences.frame_variance > BRIGHT, np.bincount(differences.clips).min() >= CUMULANT_CHANNELS
    # Where molecules crowd on a few structures, the ℓ₄ norm gains most by sharpening the map of where they blink.
    if best.halves and best.doubt() > UNLIKE and is_bright and is_long:
        best = min(best, checked(solved(slice(None), is_crowded=True), is_crowded=True), key=_Checked.doubt)
    return best.denoised(), replace(evidence, halves=best.apart, negative=negative_share(best.whole.psf))


@dataclass(frozen=True)
class _Checked:
    """MGD's answer on the whole sample, and its PSFs on the sample's two halves if those were solved."""

    whole: MgdPsf
    halves: list[np.ndarray]

    @cached
    def apart(self) -> float | None:
        return psf_error(*self.halves) if self.halves else None

    def doubt(self) -> float:
        """Return how wrong it seems. Both halves may agree on a wrong answer, but no true PSF is negative."""
        return math.hypot(self.apart or 0, negative_share(self.whole.psf))

    def denoised(self) -> MgdPsf:
        """Return the answer without the outskirts that are no larger than its errors.

        Errors of the phase scatter light all over the image. In a crowd, the refit can't tell that from haze.
        """
        if not self.halves:
            return self.whole
        psf = self.whole.psf
        shared_error = 2**0.5 * np.minimum(psf, 0)  # only half of what both halves get wrong is negative
        psf = psf * above_noise(psf, np.hypot(self.halves[0] - self.halves[1], shared_error))
        return replace(self.whole, psf=psf / psf.clip(0).sum()) if psf.max() > 0 else self.whole
