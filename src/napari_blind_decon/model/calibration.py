"""All that is learnt of an instrument, which serves for any movie that it records."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from .likelihood import Likelihood
from .psf import Psf
from .pupil import Pupil
from .view_map import ViewMap


@dataclass(frozen=True, eq=False)
class FittedPupil:
    """The pupil behind a PSF that tells z."""

    pupil: Pupil
    errors: np.ndarray  # the standard one of each parameter
    sign_is_known: bool  # of z, from a mismatch of the indices


@dataclass(frozen=True, eq=False)
class Channel:
    """One view of the specimen. Its places are in the pixels of the part of the movie that was analysed."""

    psf: Psf  # with which its molecules are fitted
    average: Psf  # the average molecule at each place, with which its frames are deconvolved
    likelihood: Likelihood
    optics: FittedPupil | None = None
    onto_first: np.ndarray = field(default_factory=lambda: np.eye(3))  # the affine map of its (y, x, 1)
    from_first: ViewMap | None = None  # the whole map the other way; both are in the whole movie's pixels
    window: tuple[tuple[int, int], tuple[int, int]] | None = None  # of a second view


@dataclass(frozen=True)
class Trust:
    """The verdict on one result."""

    error: float | None = None  # the estimated one, as a share
    doubt: str | None = None  # why it isn't reliable


@dataclass(frozen=True)
class Standing:
    """The verdicts that a calibration got when it was made."""

    psf: Trust
    z: Trust | None = None  # of its scale


@dataclass(frozen=True, eq=False)
class Calibration:
    channels: tuple[Channel, ...]
    pixel_size_nm: float | None
    window: tuple[tuple[int, int], tuple[int, int]]  # the first and end row, then column, of the whole movie
    standing: Standing | None = None  # None before format 6
