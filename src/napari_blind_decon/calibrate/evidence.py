"""What was measured about a PSF."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any

NOISE_KURTOSIS = 4.0  # Gaussian noise has 3, and shot noise on a still image a little more
FEWEST_MOLECULES = 50
SMOOTH, SWITCHING = 1.0, 1.5  # abruptness; molecules that switch have at least the second


@dataclass(frozen=True)
class Evidence:
    """Measurements that bear on a PSF; None where one wasn't made. Distances are relative L2 errors."""

    kurtosis: float | None = None  # of the filtered frames
    halves: float | None = None  # distance between the PSFs of the movie's first and second half
    spectrum: float | None = None  # distance between the PSF's |F| and the movie's
    negative: float | None = None  # share of the PSF's norm that was negative before clipping
    outskirts: float | None = None  # share of its norm near the edge of its array, or cut off by it
    molecules: float | None = None  # how many were fitted
    refit_unsettled: float | None = None  # size of the last round's correction
    refit_noise: float | None = None  # the error that noise leaves, as halves of the molecules and of the frames show
    disagreement: float | None = None  # distance between the modulus of the found molecules and that of the differences
    wings: float | None = None  # share of the modulus's norm that is broad light
    modulus_noise: float | None = None  # the error that noise leaves in the differences' modulus
    unrefined: float | None = None  # distance between MGD's PSF and the refitted one, where MGD's was kept
    residual: float | None = None  # χ² per pixel on held-out frames
    saturated: float | None = None  # share of molecules
    clutter: float | None = None  # paper method: median magnitude of the frames over their RMS
    pedestal: float | None = None  # paper method: share of the PSF's norm that is a constant
    supplied_change: float | None = None  # how far the molecules would move a supplied PSF

    doubling: float | None = None  # share of the fitted molecules that are pieces of another
    companions: float | None = None  # share of them with a partner well apart
    tolerance: float | None = None  # share of a spot that the fitter had to let pass, so as not to split it
    crowding: float | None = None  # neighbours of a molecule within 4σ
    unison: float | None = None  # how far spots stay lit and change together
    abruptness: float | None = None  # of the changes from frame to frame
    switching: float | None = None  # the same, but low where those changes are too faint to show
    coarse_abruptness: float | None = None  # the same of wider features, which a change of focus hardly alters
    haze: float | None = None  # its share of the variance of a molecule's brightness
    blur: float | None = None  # distance between the average molecule and one in which the sharp count more
    lobed: bool | None = None  # the PSF has lobes that turn or part with depth
    clipped: float | None = None  # share of the pixels

    def known(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if value is not None}

    def measured(self) -> dict[str, float]:
        return {name: round(float(value), 5) for name, value in self.known().items()}

    @property
    def nothing_blinks(self) -> bool:
        """Whether the filtered frames are no sparser than noise, and hardly any molecules were fitted."""
        sparse = self.kurtosis is None or self.kurtosis > NOISE_KURTOSIS
        return not sparse and (self.molecules or 0) < FEWEST_MOLECULES

    @property
    def changes_smoothly(self) -> bool:
        return self.abruptness is not None and self.abruptness < SMOOTH

    @property
    def is_z_stack(self) -> bool:
        """Whether wide features change smoothly, and not even the spots switch, as when only the focus moves."""
        if self.switching is None or self.coarse_abruptness is None:
            return False
        return self.coarse_abruptness < SMOOTH and self.switching < SWITCHING

    @property
    def is_in_unison(self) -> bool:
        return (self.unison or 0) > 0.85

    @property
    def stays_lit(self) -> bool:
        """Whether the frames are a z-stack, or the solver found no PSF in spots that don't switch."""
        if self.is_z_stack and self.kurtosis is not None:
            return True
        is_unsolved = (self.halves or 0) > 0.4 or (self.negative or 0) > 0.15
        return (self.is_in_unison or self.changes_smoothly) and is_unsolved and not self.lobed
