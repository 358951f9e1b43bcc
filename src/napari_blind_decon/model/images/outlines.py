"""Where the beads of a z-stack are. All lobes of an engineered PSF are one bead, however far apart they lie.

The PSF is what the stack is to give, so beads are outlined here, and not fitted with one as `fitting` does.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy import ndimage

from ...errors import InputError
from .measures import half_maximum
from .supplied import LARGEST_RADIUS

OUTLINE = 0.12  # of the brightest bead's peak, at which beads are outlined
MOST_PATCHES = 64  # the brightest, whose paths are followed
LIT = 0.25  # of a patch's own peak; the planes that reach this show its path
MOVING = 0.4  # FWHMs, RMS, that a lobe travels through the stack
OPPOSED = 0.4  # of their own travel, that the midpoint of two lobes may travel
SAME_WAY = 1.5  # FWHMs within which the separations of two beads' lobes agree


@dataclass(frozen=True)
class Outlines:
    centres: np.ndarray  # (y, x) of each bead, the brightest first, and then of any light that is no whole bead
    count: int  # of beads
    width: float  # their usual FWHM, or their lobes', in px
    extent: float  # px from the centre to which their outline usually reaches


@dataclass(frozen=True)
class _Patch:
    """A connected part of the stack's projection."""

    pixels: np.ndarray  # (y, x)
    centre: np.ndarray
    peak: float
    sharpest: int  # the plane of that peak
    width: float
    path: np.ndarray  # (y, x) of its light in each plane
    lit: np.ndarray  # a mask of the planes in which it shows


def outlines_of(smooth: np.ndarray) -> Outlines:
    """Find the beads in a smoothed stack that has no offset."""
    light = smooth.max(axis=0)
    light -= ndimage.grey_opening(light, LARGEST_RADIUS // 2)  # an uneven glow
    outlined = ndimage.binary_dilation(light > max(OUTLINE * light.max(), 5 * np.median(light)), iterations=2)
    labels, count = ndimage.label(outlined)
    if not count:
        raise InputError("No bead stands out of this stack's noise. Record brighter ones, or choose another stack.")
    each = 1 + np.argsort(-ndimage.maximum(light, labels, np.arange(1, count + 1)))
    boxes = ndimage.find_objects(labels)
    patches = [_patch(smooth, light, labels[boxes[label - 1]] == label, boxes[label - 1]) for label in each]
    width = float(np.median([patch.width for patch in patches[:16]]))
    beads, strays = _grouped(_with_outer_lobes(patches, width), width)
    centres = [np.mean([patch.centre for patch in bead], axis=0) for bead in beads]
    extents = [
        max(np.abs(patch.pixels - centre).max() for patch in bead) for bead, centre in zip(beads, centres, strict=True)
    ]
    extent = float(np.median(extents[:16]))
    # What lies within a bead's outline is its own side lobe.
    others = [patch.centre for patch in strays if np.linalg.norm(centres - patch.centre, axis=1).min() > extent + width]
    return Outlines(np.rint([*centres, *others]).astype(int), len(beads), width, extent)


def _patch(smooth: np.ndarray, light: np.ndarray, mask: np.ndarray, box: tuple[slice, ...]) -> _Patch:
    own = smooth[:, *box] * mask
    pixels = np.argwhere(mask) + [span.start for span in box]
    peaks = own.max(axis=(1, 2))
    weights = np.maximum(own[:, mask], 0).astype(float) ** 2
    path = weights @ pixels / (weights.sum(axis=1, keepdims=True) + 1e-30)
    centre = np.average(pixels, axis=0, weights=light[box][mask].astype(float) ** 2)
    sharpest = int(peaks.argmax())
    width = max(half_maximum(own[sharpest])[:2])
    return _Patch(pixels, centre, float(peaks[sharpest]), sharpest, width, path, peaks > LIT * peaks[sharpest])


def _with_outer_lobes(patches: list[_Patch], width: float) -> list[_Patch]:
    """Join to each patch the pairs that lie opposite each other about it, and show in other planes than it does.

    Those are a tetrapod's lobes, where they fade on their way or leap from one plane to the next.
    """
    joined = dict(enumerate(patches))
    taken = set[int]()
    centres = np.array([patch.centre for patch in patches[:MOST_PATCHES]])
    for i, j in combinations(range(len(centres)), 2):
        misses = np.linalg.norm(centres - (centres[i] + centres[j]) / 2, axis=1)
        middle = int(misses.argmin())
        if misses[middle] > width or middle in {i, j, *taken} or not _show_together(patches[i], patches[j]):
            continue
        if not _show_together(patches[i], patches[middle]) and not patches[i].lit[patches[middle].sharpest]:
            pixels = np.vstack([joined[middle].pixels, patches[i].pixels, patches[j].pixels])
            joined[middle] = replace(joined[middle], pixels=pixels)
            taken |= {i, j}
    return [patch for i, patch in joined.items() if i not in taken]


def _show_together(first: _Patch, second: _Patch) -> bool:
    return bool(2 * np.sum(first.lit & second.lit) >= max(first.lit.sum(), second.lit.sum()))


def _grouped(patches: list[_Patch], width: float) -> tuple[list[list[_Patch]], list[_Patch]]:
    """Return the patches of each bead, and those of none.

    A bead stays in its place through the stack, so two patches that move in opposite ways may be its lobes. So may
    lobes of two beads, but the true pairs all have the same separation.
    """
    pairs = [
        (i, j)
        for i, j in combinations(range(min(len(patches), MOST_PATCHES)), 2)
        if _are_opposed(patches[i], patches[j], width)
    ]
    if not any(0 in pair for pair in pairs) and 2 * len({i for pair in pairs for i in pair}) < len(patches):
        return [[patch] for patch in patches], []
    steps = np.array([patches[j].centre - patches[i].centre for i, j in pairs])
    weights = np.array([min(patches[i].peak for i in pair) for pair in pairs])  # side lobes pair up too
    alike = np.minimum(*(np.linalg.norm(steps[:, None] + sign * steps, axis=2) for sign in (1, -1))) < SAME_WAY * width
    best = max(range(len(pairs)), key=lambda k: (alike[k] @ weights, -np.linalg.norm(steps[k])))
    beads = []
    taken = set[int]()
    for k in np.flatnonzero(alike[best]):
        if taken.isdisjoint(pairs[k]):
            beads.append([patches[i] for i in pairs[k]])
            taken.update(pairs[k])
    return beads, [patch for i, patch in enumerate(patches) if i not in taken]


def _are_opposed(first: _Patch, second: _Patch, width: float) -> bool:
    both = first.lit & second.lit
    if not _show_together(first, second) or both.sum() < 3:
        return False
    if np.abs(first.centre - second.centre).max() > 2 * LARGEST_RADIUS:
        return False
    paths = first.path[both], second.path[both]
    *own, middle = (np.sqrt(path.var(axis=0).sum()) for path in (*paths, np.mean(paths, axis=0)))
    return bool(min(own) > MOVING * width and middle < OPPOSED * min(own))
