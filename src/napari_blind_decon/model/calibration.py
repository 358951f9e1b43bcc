"""All that is learnt of an instrument, which serves for any movie that it records."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from ..findings import Finding, verdict_on
from ..report import Variation
from .likelihood import Likelihood
from .psf import Psf
from .pupil import Pupil
from .view_map import ViewMap

Bounds = tuple[tuple[int, int], tuple[int, int]]  # the first and the end row, then column, of the whole movie


@dataclass(frozen=True, eq=False)
class FittedPupil:
    """The pupil behind a PSF that tells z."""

    pupil: Pupil
    errors: np.ndarray  # the standard one of each parameter
    sign_is_known: bool  # of z, from a mismatch of the indices

    @cached_property
    def strehl(self) -> tuple[float, float]:
        """The Strehl ratio with all aberrations, and without astigmatism, which is mostly wanted."""
        return self.pupil.strehl(), self.pupil.strehl(without=(5, 6))


@dataclass(frozen=True, eq=False)
class Depth:
    """What gives a molecule its z."""

    psf: Psf  # whose last axis is z
    likelihood: Likelihood
    optics: FittedPupil | None = None  # a stack of beads has none
    scale_error: float | None = None  # of z, as a share of it
    uncertainty_nm: float = 0.0  # of a lone molecule's z
    precision: tuple[tuple[float, float, float], ...] = ()  # (z, the uncertainty in xy, and in z), in nm


@dataclass(frozen=True)
class Quality:
    """What is known of a channel's errors."""

    error: float | None = None  # of the PSF, as a distance from the true one
    findings: tuple[Finding, ...] = ()
    evidence: Mapping[str, float] = field(default_factory=dict)  # the measurements behind them
    objective: tuple[float, ...] = ()  # before each step of the descent
    variation: Variation | None = None
    over_time: tuple[tuple[float, float, float, float | None], ...] = ()  # (frame, FWHM, its error, focus in nm)
    molecules_per_frame: float | None = None  # in the whole field, going by the sample
    saved_width_error: float | None = None  # of the FWHM, where a report gave it; else it follows from `error`


@dataclass(frozen=True, eq=False)
class Pairing:
    """How a second view lies on the first."""

    view_map: ViewMap | None = None  # from the first view's own pixels to the second's; None if they aren't registered
    source: Literal["molecules", "beads", "calibration"] | None = None
    same_blinks: bool = False  # so each molecule is fitted once, in both views
    pairs: int = 0  # that the map was fitted to
    residual_px: float | None = None  # their RMS distance, each by a map that was fitted without it
    misses: tuple[tuple[float, ...], ...] = ()  # (y, x) in the field, and the median miss there along each, in px
    apart_nm: float | None = None  # of the two planes in focus
    # Whether the movie's own beads gave the map, or were there in both views and could not be paired by it.
    own_beads: Literal["paired", "unpaired"] | None = None


@dataclass(frozen=True, eq=False)
class Channel:
    """One view of the specimen. Its places are in the pixels of its `window`."""

    average: Psf  # the average molecule at each place, with which frames are deconvolved
    shaped: Psf  # with the shapes that molecules have; they are fitted with it where there is no `depth`
    likelihood: Likelihood | None  # None until molecules have been looked for, which the paper's method never does
    window: Bounds
    depth: Depth | None = None
    pairing: Pairing | None = None  # of a second view
    noise_to_signal: float = 0.0  # regularises the inverse filter
    quality: Quality = field(default_factory=Quality)
    view: int = 0  # which of the movie's views it is of
    chosen: Mapping[str, Any] = field(default_factory=dict)  # the settings that the run chose itself, as they came out

    @property
    def has_failed(self) -> bool:
        return verdict_on("psf", self.quality.findings) == "failed"

    @property
    def corner(self) -> np.ndarray:
        """The row and the column of the whole movie at which its pixels begin."""
        return np.array(self.window)[:, 0]

    @property
    def fitting_psf(self) -> Psf:
        return self.depth.psf if self.depth else self.shaped

    @property
    def fitting_likelihood(self) -> Likelihood:
        likelihood = self.depth.likelihood if self.depth else self.likelihood
        assert likelihood is not None
        return likelihood

    def with_quality(self, **changes: Any) -> Channel:
        return replace(self, quality=replace(self.quality, **changes))

    def noting(self, *findings: Finding) -> Channel:
        """Return the channel with further findings."""
        return self.with_quality(findings=(*self.quality.findings, *findings))


@dataclass(frozen=True, eq=False)
class Calibration:
    """One channel, or two where the camera or the file holds two views."""

    channels: tuple[Channel, ...]
    pixel_size_nm: float | None
    is_of_movie: bool = True  # one that was learnt from a z-stack knows the optics, but the camera only roughly

    @property
    def first(self) -> Channel:
        return self.channels[0]

    @property
    def pairing(self) -> Pairing | None:
        return self.channels[1].pairing if len(self.channels) > 1 else None

    def with_channels(self, *channels: Channel) -> Calibration:
        return replace(self, channels=channels)

    def with_pairing(self, pairing: Pairing) -> Calibration:
        first, second = self.channels
        return self.with_channels(first, replace(second, pairing=pairing))
