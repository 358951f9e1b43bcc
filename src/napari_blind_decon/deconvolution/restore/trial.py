"""Letting the picture say when to stop, and which way the PSF lies.

Noise like the picture's own is added to one copy of a region and taken from another, in such amounts that the two are
independent, as if its photons had been shared out. One copy is solved, and each step is scored on the other.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from scipy import ndimage

from ...model.images.measures import half_maximum
from ...parallel import thread_map
from ...progress import Progress
from ...report import CLEAR_SIDE
from .levels import Levels
from .psfs import PicturePsf
from .solver import MEASURED, MISSING, Blur, DepthPsfs, descend

ADDED = 0.5  # of the noise, so that the solved copy has a quarter more variance than the picture
DETAIL = 2.6  # of the PSF's width
AFTER_DETAIL = 1.5  # times the steps that suit finer detail best, after which no coarser gain is worth going on for
MOST_STEPS = 300
PATIENCE = 8  # steps without a better score, after which a trial ends
ALIKE = 0.02  # the distance within which two PSFs aren't worth a trial each


@dataclass(frozen=True, eq=False)
class TrialScore:
    psf: PicturePsf
    steps: int
    scores: np.ndarray  # of each block; lower is better
    residual: np.ndarray

    def lead_over(self, other: TrialScore) -> float:
        return lead_of(other.scores, self.scores)


def lead_of(higher: np.ndarray, lower: np.ndarray) -> float:
    """Return the standard errors by which one figure of each block lies above another.

    Blocks that differ in their structure differ in the lead too, which counts as error.
    """
    gains = higher - lower
    return float(gains.mean() * math.sqrt(gains.size) / (gains.std() + 1e-30))


@dataclass(frozen=True)
class Plan:
    psf: PicturePsf
    steps: int
    side_lead: float | None  # over the PSF upside down; None where that is the same
    misfit: float  # the share of the picture's detail that the PSF can't explain
    sectioning: float  # the same, of how its coarse structure changes from plane to plane


class Trial:
    def __init__(self, counts: np.ndarray, corner: tuple[int, int, int], levels: Levels, psf: PicturePsf) -> None:
        """Prepare a trial on the `counts` of a region, which begins at that `corner` of the whole picture."""
        self._levels = levels
        self._first = psf
        self._plane = corner[0]
        self._centre = corner[1] + counts.shape[1] / 2, corner[2] + counts.shape[2] / 2
        self._light, self._state = levels.light_of(counts, self._psfs(psf).middle, corner[0])
        variance = levels.variance_at(ndimage.median_filter(self._light, (1, 3, 3))).astype(np.float32)
        self._noise = np.random.default_rng(0).standard_normal(counts.shape, np.float32) * np.sqrt(variance)
        self._weights = (self._state == MEASURED) / variance

    def plan(self, progress: Progress) -> Plan:
        best, side_lead = None, None
        for choices in self._first.rivals() or [{}]:
            start: Any = best.psf if best else self._first
            changes = [dict(zip(choices, values, strict=True)) for values in product(*choices.values())]
            rivals = self._distinct([start, *(replace(start, **each) for each in changes[1:])], progress.check)
            outcomes: list[TrialScore] = [best] if best else []
            outcomes += thread_map(partial(self._outcome, check=progress.check), rivals[len(outcomes) :])
            winner = min(outcomes, key=lambda outcome: outcome.scores.sum())
            if others := [each for each in outcomes if _is_reversed(each) != _is_reversed(winner)]:
                side_lead = min(winner.lead_over(other) for other in others)
            best = winner if others or winner.lead_over(outcomes[0]) > CLEAR_SIDE else outcomes[0]
        assert best is not None
        return Plan(best.psf, best.steps, side_lead, *self._misfits(best))

    def _psfs(self, psf: PicturePsf) -> DepthPsfs:
        psfs = psf.at(*self._centre)
        return replace(psfs, planes=psfs.planes - self._plane)

    def _distinct(self, rivals: list[PicturePsf], check: Callable[[], None]) -> list[PicturePsf]:
        kept: list[tuple[PicturePsf, np.ndarray]] = []
        for rival, own in zip(rivals, thread_map(lambda psf: self._psfs(psf).images, rivals), strict=True):
            check()
            if all(
                own.shape != its.shape or np.linalg.norm(own - its) > ALIKE * np.linalg.norm(own) for _, its in kept
            ):
                kept.append((rival, own))
        return [rival for rival, _ in kept]

    def _outcome(self, psf: PicturePsf, check: Callable[[], None]) -> TrialScore:
        levels = self._levels
        solved = self._light + ADDED * self._noise
        scoring = self._light - self._noise / ADDED
        psfs = self._psfs(psf)
        blur = Blur(psfs, solved.shape, 1)
        count = max(np.count_nonzero(self._weights), 1)
        least = (
            np.sum(self._weights * (scoring - self._light) ** 2, dtype=float) / count + 1.25
        )  # of a right PSF's score
        scores = []
        of_detail: list[float] = []
        roots, size = np.sqrt(self._weights), 2 * round((DETAIL * _width(psfs) - 1) / 2) + 1
        kept = np.zeros(solved.shape, np.float32)
        for _, expected in descend(blur, solved, self._state, levels.typical, levels.quiet):
            check()
            expected *= np.float32(levels.typical)
            misses = roots * (scoring - expected)
            scores.append(np.sum(misses**2, dtype=float) / count)
            # Haze that the PSF lacks is fitted ever better, long after the dye has begun to break up into spikes.
            if len(of_detail) - np.argmin([*of_detail, np.inf]) <= PATIENCE:
                of_detail.append(np.sum((misses - ndimage.uniform_filter(misses, (1, size, size))) ** 2, dtype=float))
            best = int(np.argmin(scores))
            kept = expected if best == len(scores) - 1 else kept
            # A PSF that can't explain the picture goes on gaining a little for ever, by ringing.
            has_settled = len(scores) > 2 * PATIENCE and scores[-PATIENCE] - scores[-1] < 0.02 * (scores[-1] - least)
            if len(scores) - best > PATIENCE or has_settled or len(scores) == MOST_STEPS:
                break
        squares = self._weights * (scoring - kept) ** 2
        blocks = np.add.reduceat(
            np.add.reduceat(squares, range(0, len(squares[0]), 8), 1), range(0, kept.shape[2], 8), 2
        )
        steps = min(best, round(AFTER_DETAIL * np.argmin(of_detail)))
        return TrialScore(psf, max(steps, 1), blocks, (self._light - kept) * (self._state == MEASURED))

    def _misfits(self, outcome: TrialScore) -> tuple[float, float]:
        width = _width(self._psfs(outcome.psf))
        light = np.where(self._state == MISSING, ndimage.median_filter(self._light, (1, 3, 3)), self._light)

        def unexplained(finest: float, coarsest: float, order: int) -> float:
            """Return the share of the detail that the PSF leaves unexplained.

            It is measured between those sizes, in the PSF's widths, and after so many differences along z.
            """
            powers = []
            for image in (outcome.residual, light, self._noise):
                image = np.diff(image, order, axis=0)
                blurred = (ndimage.gaussian_filter(image, width * size, axes=(1, 2)) for size in (finest, coarsest))
                powers.append(np.sum(np.subtract(*blurred) ** 2, dtype=float))
            left, whole, noise = powers
            return math.sqrt(max(left - noise, 0) / (max(whole, noise) + 1e-30))

        return unexplained(0.2, 0.6, 0), unexplained(1.5, 6, 1) if len(light) > 1 else 0.0


def _width(psfs: DepthPsfs) -> float:
    """Return the FWHM in focus, in px, and at least 2."""
    return max(float(np.mean(half_maximum(psfs.middle[len(psfs.middle) // 2])[:2])), 2)


def _is_reversed(outcome: TrialScore) -> bool:
    return getattr(outcome.psf, "reversed", False)
