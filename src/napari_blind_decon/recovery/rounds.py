"""One round of refitting: the sample's molecules, fitted with a PSF, and what they leave unexplained."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..camera.blinking import common_trends, without_trends
from ..camera.sample import Clip, scattered
from ..molecules.fit import MISMATCH, Fit, Fitter, Molecules
from ..molecules.spot import FIRST_SHAPE, Spot
from ..molecules.still_image import StillImage
from ..parallel import thread_map
from ..psf.model import Psf
from ..table.doubling import Pairs

MOST_DOUBLING = 0.015  # share of the rows that may be pieces
FEWEST_FRAMES = 16  # of a clip that is cut short


@dataclass(frozen=True)
class Track:
    """One clip through the rounds. Its `molecules`, if any, start the next fit."""

    clip: Clip
    still: StillImage
    molecules: Molecules | None = None


@dataclass(frozen=True)
class ClipFit:
    """A clip after a round."""

    track: Track
    fit: Fit
    residual: np.ndarray  # without what stays the same from frame to frame
    weight: np.ndarray  # each pixel's inverse variance


@dataclass(frozen=True)
class Round:
    psf: Psf
    fitter: Fitter
    clips: list[ClipFit]

    @classmethod
    def of(cls, tracks: list[Track], psf: Psf, fitter: Fitter) -> Round:
        """Fit every clip with `psf`, and the noise and limits of `fitter`."""
        fitter = replace(fitter, spot=Spot.of(psf))
        return cls(psf, fitter, list(thread_map(lambda track: _fitted(track, fitter), tracks)))

    @property
    def count(self) -> int:
        return sum(len(clip.fit.molecules) for clip in self.clips)

    @property
    def frames(self) -> int:
        """Of all clips together."""
        return sum(len(clip.residual) for clip in self.clips)

    def tracks(self, shapes: np.ndarray | None = None) -> list[Track]:
        """For a next round that starts from these molecules, with `shapes` in place of their own."""
        if shapes is None:
            return [clip.track for clip in self.clips]
        tracks = []
        for clip, part in zip(self.clips, self.by_clip(shapes), strict=True):
            molecules = clip.fit.molecules
            parameters = np.hstack([molecules.parameters[:, :FIRST_SHAPE], part])
            tracks.append(replace(clip.track, molecules=Molecules(molecules.frame, parameters)))
        return tracks

    def fresh_tracks(self, molecules: float = math.inf) -> list[Track]:
        """For a next round that finds its molecules anew: at most about so many, from all over the field."""
        share = min(molecules / max(self.count, 1), 1)
        frames = max(FEWEST_FRAMES, math.ceil(share * max(len(clip.residual) for clip in self.clips)))
        clips = scattered(self.clips, math.ceil(len(self.clips) * share * len(self.clips[0].residual) / frames))
        return [
            Track(clip.track.clip.part(slice(frames)), clip.track.still)
            for clip in (clips if share < 1 else self.clips)
        ]

    def by_clip(self, values: np.ndarray) -> list[np.ndarray]:
        """Split an array that has a row for each molecule."""
        return np.split(values, np.cumsum([len(clip.fit.molecules) for clip in self.clips])[:-1])

    @cached_property
    def positions(self) -> np.ndarray:
        """Each molecule's (y, x) in the whole field."""
        corners = ([span.start for span in clip.track.clip.window] for clip in self.clips)
        return np.vstack([clip.fit.molecules.positions + at for clip, at in zip(self.clips, corners, strict=True)])

    @cached_property
    def shapes(self) -> np.ndarray:
        return np.vstack([clip.fit.molecules.shapes for clip in self.clips])

    @cached_property
    def brightness(self) -> np.ndarray:
        """Each molecule's light over a typical one's. Faint false ones, however many, hardly move that."""
        counts = np.concatenate([clip.fit.molecules.counts for clip in self.clips])
        return counts / np.quantile(counts, 0.35, weights=counts, method="inverted_cdf") if len(counts) else counts

    @cached_property
    def details(self) -> np.ndarray:
        def describe(clip: ClipFit) -> np.ndarray:
            return clip.fit.details(self.fitter.spot.within(clip.track.clip.window))

        return np.concatenate(list(thread_map(describe, self.clips)))

    @cached_property
    def pairs(self) -> Pairs:
        def count(clip: ClipFit) -> Pairs:
            molecules = clip.fit.molecules
            return Pairs.among(molecules.frame, molecules.positions, clip.residual.shape, self.fitter.spot.sigma)

        return sum(thread_map(count, self.clips), Pairs())

    def splits_molecules(self, margin: float = 2.0) -> bool:
        """With a `margin` of standard errors. In a crowd, pairs are also miscounted by merging."""
        return self.pairs.doubling(margin) > MOST_DOUBLING * max(1, self.pairs.crowding())

    def plainly_splits_molecules(self) -> bool:
        """More than a changing structure can feign, when it is fitted as a crowd of faint molecules."""
        return self.pairs.doubling() > 4 * MOST_DOUBLING * max(1, self.pairs.crowding())

    def cost(self) -> float:
        return sum(self.fitter.cost(clip.fit) for clip in self.clips)

    def chi_square(self) -> float:
        return float(np.mean([clip.fit.chi_square() for clip in self.clips]))

    def saturated_share(self) -> float:
        """Of the molecules, those that reach the camera's limit."""
        return sum(int(clip.track.clip.saturated[clip.fit.pixels()].sum()) for clip in self.clips) / max(self.count, 1)


def _fitted(track: Track, fitter: Fitter) -> ClipFit:
    clip, still = track.clip, track.still
    fit = still.fit(clip, fitter.within(clip.window), track.molecules)
    # The fit weighed each pixel by its measured value, so pixels that came out low would count too much in an
    # average. These weights come from the model's value instead.
    variance = fitter.noise.at(clip.background + clip.frames - fit.residual)
    variance += still.variance + (MISMATCH * fit.model()) ** 2
    corrected = still.corrected(fit)[0]
    if len(clip.frames) >= 8:
        residual = without_trends(fit.residual, common_trends(clip.frames))
    else:  # in so few frames, removing each pixel's mean would remove much of each molecule too
        residual = fit.residual - (corrected.image - still.image)
    weight = (~clip.ignored / variance).astype(np.float32)
    return ClipFit(Track(clip, corrected, fit.molecules), fit, residual.astype(np.float32, copy=False), weight)
