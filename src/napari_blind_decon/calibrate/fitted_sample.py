"""The molecules of some clips, fitted with one PSF, and what they show of that PSF."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ParamSpec, TypeVar

import numpy as np
from scipy import special

from ..fitting.fit import Fit, Fitter
from ..fitting.spot import FAINTEST_FOR_TABLE, FAINTEST_MODE
from ..fitting.still_image import corrected
from ..model.likelihood import THRESHOLD, Likelihood
from ..model.psf import Psf
from ..parallel import cached, thread_map
from ..preprocess.blinking import common_trends, without_trends
from ..preprocess.sample import Clip, scattered
from ..progress import Progress
from ..table.doubling import Pairs

MOST_SPLIT = 0.005  # share of the rows; in a crowd, pairs are also miscounted by merging
LOBES = 0.04  # share of the rows; a dense, real tetrapod gave 0.054
FEWEST_MOLECULES = 20
CROWDED = 1.5  # close neighbours of a molecule, among which so many merge that neither pairs nor widths tell much
COMPARED = 3000  # about so many molecules' widths are compared


Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")


class NoSpot(Exception):
    """The molecules are too few, or average to nothing."""


def unless_no_spot(
    attempt: Callable[Arguments, Answer], *args: Arguments.args, **kwargs: Arguments.kwargs
) -> Answer | None:
    """Return what the attempt returns, or None where its molecules are too few or average to nothing."""
    try:
        return attempt(*args, **kwargs)
    except NoSpot:
        return None


def faintest_mode_of(psf: Psf) -> float:
    """Return the faintest mode that a refit needs. Stretches are never corrected, so a table's modes do for them."""
    return FAINTEST_FOR_TABLE if psf.shape_count > 1 else FAINTEST_MODE


@dataclass(frozen=True)
class FittedSample:
    """A fitted sample holds some clips, and the molecules that one PSF finds in each."""

    psf: Psf
    fitter: Fitter
    clips: list[Clip]  # with the still images that the fits have corrected
    fits: list[Fit]

    @classmethod
    def of(
        cls, clips: list[Clip], psf: Psf, likelihood: Likelihood, progress: Progress, start: FittedSample | None = None
    ) -> FittedSample:
        """Return the clips fitted with this PSF.

        The search may begin from the molecules of `start`, a fit of the same clips whose PSF had the same axes.
        """
        fitter = Fitter.of(psf, likelihood, progress.check, faintest_mode_of(psf))

        def fitted(i: int) -> tuple[Clip, Fit]:
            fit = fitter.fit_clip(clips[i], start.fits[i].molecules if start else None)
            return corrected(clips[i], fit), fit

        progress.advance(0, psf=psf.image())
        answers = list(thread_map(fitted, range(len(clips)), balanced=True))
        return cls(psf, fitter, [clip for clip, _ in answers], [fit for _, fit in answers])

    def with_own_stills(self, clips: list[Clip]) -> list[Clip]:
        """Return other frames of the sample with the still images that these fits have corrected."""
        # The parts of one clip share the variance of their still image.
        stills = {id(clip.background.variance): clip.background.still for clip in self.clips}
        backgrounds = (clip.background for clip in clips)
        corrected = (replace(each, still=stills.get(id(each.variance), each.still)) for each in backgrounds)
        return [replace(clip, background=background) for clip, background in zip(clips, corrected, strict=True)]

    def joined(self, other: FittedSample) -> FittedSample:
        return replace(self, clips=self.clips + other.clips, fits=self.fits + other.fits)

    @property
    def likelihood(self) -> Likelihood:
        return self.fitter.likelihood

    @property
    def count(self) -> int:
        return sum(len(fit.molecules) for fit in self.fits)

    @property
    def frames(self) -> int:
        """Return the number of frames in all clips together."""
        return sum(len(clip.times) for clip in self.clips)

    def per_frame(self) -> float:
        """Return how many molecules a clip has in a frame, without split detections and those outside it."""
        sides = np.array(self.clips[0].frames.shape[1:])
        positions = np.vstack([fit.molecules.positions for fit in self.fits])
        inside = np.all(np.abs(positions - (sides - 1) / 2) < sides / 2, axis=1)
        return float(inside.sum()) * (1 - self.pairs.doubling()) / self.frames

    def by_clip(self, values: np.ndarray) -> list[np.ndarray]:
        """Split an array that has a row for each molecule."""
        return np.split(values, np.cumsum([len(fit.molecules) for fit in self.fits])[:-1])

    @cached
    def coordinates(self) -> np.ndarray:
        """Return each molecule's place and shape, on the PSF's axes."""
        corners = ([span.start for span in clip.window] for clip in self.clips)
        positions = np.vstack([fit.molecules.positions + at for fit, at in zip(self.fits, corners, strict=True)])
        return np.hstack([self.psf.place_of(positions), np.vstack([fit.molecules.shapes for fit in self.fits])])

    @cached
    def brightness(self) -> np.ndarray:
        """Return each molecule's light over a typical one's. Faint false ones, however many, hardly move that."""
        counts = np.concatenate([fit.molecules.counts for fit in self.fits])
        return counts / np.quantile(counts, 0.35, weights=counts, method="inverted_cdf") if len(counts) else counts

    @property
    def typical(self) -> np.ndarray:
        """Return how well each molecule stands for all, from 0 to 1.

        It is less for the faintest, whose shapes are mostly noise.
        """
        return np.minimum(2 * self.brightness, 1) ** 2

    @cached
    def details(self) -> np.ndarray:
        return np.concatenate(list(thread_map(lambda fit: fit.details, self.fits, balanced=True)))

    @cached
    def unexplained(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return each clip's residual without what stays the same from frame to frame, and its inverse variance.

        Around a lone molecule, what looks like haze holds the wings that the PSF lacks. In a crowd, it holds the errors
        of the neighbours' brightness, which would sink the wings with each update. So there it is taken out.
        """
        shared = min(1.0, self.pairs.neighbours()) ** 2

        def of(i: int) -> tuple[np.ndarray, np.ndarray]:
            frames = self.clips[i].frames
            fit = self.fits[i]
            # In few frames, removing each pixel's mean would remove much of each molecule too.
            residual = without_trends(fit.residual, common_trends(frames)) if len(frames) >= 8 else fit.residual
            residual = residual + shared * (fit.fitter.likelihood.haze.whitened(residual) - residual)
            # The fit's own weights would let pixels that came out low count too much in an average.
            _, weight = fit.fitter.likelihood.noise_of(fit.light, fit.background_variance, self.fitter.spot.sigma)
            return residual, weight

        return list(thread_map(of, range(len(self.fits)), balanced=True))

    @cached
    def pairs(self) -> Pairs:
        def count(fit: Fit) -> Pairs:
            return Pairs.among(fit.molecules.frame, fit.molecules.positions, fit.frames.shape, self.fitter.spot.sigma)

        return sum(map(count, self.fits), Pairs())

    @property
    def split_detections(self) -> float:
        """Return about how many of the detections are parts of a molecule that was split."""
        return self.pairs.doubling(margin=0) * self.count

    def splits_molecules(self) -> bool:
        return self.pairs.doubling() > MOST_SPLIT * max(1, self.pairs.crowding())

    def lists_lobes(self) -> bool:
        """Return whether so many rows come in groups that they may be the lobes of an engineered PSF."""
        return self.pairs.doubling() > 2 * LOBES or self.pairs.companions() > LOBES

    def differ_in_width(self) -> bool:
        """Return whether the molecules differ in width by more than noise explains.

        It goes by those that are narrower than most, which merged neighbours can't feign unless most are merged.
        """
        some = scattered(self.fits, math.ceil(len(self.fits) * COMPARED / self.count))
        widening = np.concatenate(list(thread_map(lambda fit: fit.details["widening_snr"], some)))
        low, middle = np.quantile(np.r_[widening, 0], special.ndtr([-1, 0]))
        # Molecules that are all alike give 0.79 to 0.89 in simulations, since the fit takes up some of the noise.
        return bool(middle - low > 0.9 + 2 / (len(widening) + 1) ** 0.5) and self.pairs.crowding() <= CROWDED

    @cached
    def faintness(self) -> float:
        """Return the least power that a molecule needs in bare noise, over a typical one's. Near 1, most are missed."""
        powers = np.concatenate([fit.molecules.counts**2 * fit.weight[fit.pixels()] for fit in self.fits])
        return min(THRESHOLD**2 / (float(np.median(powers) * np.sum(self.fitter.plain.pattern**2)) + 1e-30), 1.0)

    def chi_square(self) -> float:
        """Return the mean χ² of a pixel, which is about 1 where the model is right."""
        return sum(fit.chi_square() for fit in self.fits) / sum(fit.frames.size for fit in self.fits)

    def saturated_share(self) -> float:
        """Return the share of the molecules that reach the camera's limit."""
        reached = (clip.saturated[fit.pixels()].sum() for clip, fit in zip(self.clips, self.fits, strict=True))
        return int(sum(reached)) / max(self.count, 1)
