"""What was measured about a PSF, and the error that this suggests. The weights come from benchmarks/trust.py."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass


@dataclass(frozen=True)
class Evidence:
    """Measurements that bear on a PSF; None where one wasn't made. Distances are relative L2 errors."""

    kurtosis: float | None = None  # of the filtered frames
    halves: float | None = None  # distance between the PSFs of the movie's first and second half
    starts: float | None = None  # distance from the best start's PSF to the nearest other start's
    spectrum: float | None = None  # distance between the PSF's |F| and the movie's
    negative: float | None = None  # share of the PSF's norm that was negative before clipping
    outskirts: float | None = None  # share of its norm near the edge of its array, or cut off by it
    molecules: float | None = None  # how many were fitted
    refit_change: float | None = None  # distance between the PSF before and after refitting to them
    refit_unsettled: float | None = None  # size of the last round's correction
    refit_noise: float | None = None  # the error that noise leaves
    residual: float | None = None  # χ² per pixel on held-out frames
    saturated: float | None = None  # share of molecules
    clutter: float | None = None  # paper method: median magnitude of the frames over their RMS
    pedestal: float | None = None  # paper method: share of the PSF's norm that is a constant
    supplied_change: float | None = None  # how far the molecules would move a supplied PSF

    solver_change: float | None = None  # distance between MGD's PSF and the refitted one, whichever start won
    doubling: float | None = None  # share of the fitted molecules that are pieces of another
    companions: float | None = None  # share of them with a partner well apart
    tolerance: float | None = None  # share of a spot that the fitter had to let pass, so as not to split it
    crowding: float | None = None  # neighbours of a molecule within 4σ
    unison: float | None = None  # how far spots stay lit and change together

    def measured(self) -> dict[str, float]:
        return {name: round(float(value), 5) for name, value in asdict(self).items() if value is not None}

    def error_parts(self) -> dict[str, float]:
        """Independent parts of a recovered PSF's error, each named after the measurement that shows it."""
        if self.refit_noise is None or self.refit_change is None:
            return {"halves": 0.7 * (1.0 if self.halves is None else self.halves)}
        spectrum, halves = self.spectrum or 0.0, 0.5 if self.halves is None else self.halves
        return {
            "refit_noise": 1.7 * self.refit_noise,
            # Where the refit was kept, most of its change was the first PSF's error.
            "refit_change": (0.8 if self.refit_unsettled is None else 0.25) * self.refit_change,
            "solver_change": 0.08 * (self.solver_change or 0.0),
            "refit_unsettled": 0.35 * (self.refit_unsettled or 0.0),
            # A spectrum that differs matters as far as its phase is unsure too, or molecules overlap.
            "halves": 0.85 * halves * spectrum,
            "spectrum": 0.2 * spectrum * (self.crowding or 0.0),
            "outskirts": 1.2 * (self.outskirts or 0.0),
            "saturated": 0.15 * (self.saturated or 0.0),
        }

    def error(self) -> float | None:
        """The estimated distance to the true PSF. None for the paper's method, and where nothing blinks."""
        if self.supplied_change is not None:
            return round(math.hypot(self.supplied_change, self.refit_noise or 0.0), 4)
        if self.kurtosis is None or self.molecules is None:
            return None
        error = math.hypot(*self.error_parts().values())
        return round(error, 4) if error < 1 else 1.0
