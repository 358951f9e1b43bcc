"""From a z-stack of beads as it was recorded to one clean bead: the good ones found, registered and averaged."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import fft, ndimage

from ...errors import InputError
from .measures import circular_peak, parabola_peak, rim_level
from .outlines import outlines_of
from .supplied import LARGEST_RADIUS

FEWEST_PLANES = 5
MOST_BEADS = 16
FAINTEST = 0.06  # of the peak in focus; planes beyond the last one that reaches this are left out
ROOM = 2.5  # FWHMs that a bead needs to the image's edge
REACH = 5.0  # FWHMs that are kept around it
WINGS = 2.0  # FWHMs that are kept beyond the outline of a PSF with lobes
ALIKE = 0.12  # the distance within which two beads agree; a pair 150 nm apart is further from a single one
NOISY = 0.05  # of the average's norm

Fault = Literal["saturated", "cut", "unlike", "dim"]


@dataclass(frozen=True)
class BeadAverage:
    images: np.ndarray  # without background, in an odd square
    z_nm: np.ndarray  # of each plane, from the sharpest
    found: int
    agreed: int
    faults: tuple[Fault, ...]


@dataclass(frozen=True)
class _Bead:
    images: np.ndarray  # 0 where not `known`
    known: np.ndarray  # the pixels that lie inside the stack, and nearer to it than to any other bead
    room: int
    is_saturated: bool


def averaged_beads(stack: np.ndarray, step_nm: float) -> BeadAverage:
    """Return the average of the whole and alike beads in a (z, y, x) stack whose planes are `step_nm` apart."""
    stack = _without_hot_pixels(np.asarray(stack, np.float32))
    blur = min(40 / step_nm, len(stack) / 8), 1, 1
    smooth = ndimage.gaussian_filter(stack - np.median(stack, axis=(1, 2), keepdims=True), blur)
    found = outlines_of(smooth)
    centres = found.centres
    room = max(ROOM * found.width, found.extent)
    radius = round(
        max(min(REACH * found.width, LARGEST_RADIUS // 2), min(found.extent + WINGS * found.width, LARGEST_RADIUS))
    )
    beads = [_cut_out(stack, centres, i, radius) for i in range(min(found.count, MOST_BEADS))]
    whole = [bead for bead in beads if bead.room >= room] or [max(beads, key=lambda bead: bead.room)]
    usable = [bead for bead in whole if not bead.is_saturated] or whole
    images, agreed = _average(usable, blur)
    margin = radius - min(radius, max(bead.room for bead in agreed))
    images = images[:, margin : 2 * radius + 1 - margin, margin : 2 * radius + 1 - margin]
    peaks = ndimage.gaussian_filter(images, blur).max(axis=(1, 2))
    lit = np.flatnonzero(peaks > FAINTEST * peaks.max())
    if radius - margin < 3 or not len(lit) or np.ptp(lit) + 1 < FEWEST_PLANES:
        raise InputError("The stack's beads lie at its edge, or are in too few planes. Record one in the middle.")
    images = images[lit[0] : lit[-1] + 1]
    faults: dict[Fault, bool] = {
        "saturated": usable[0].is_saturated,
        "cut": whole[0].room < min(room, min(stack.shape[1:]) // 2 - 2),
        "unlike": 2 * len(agreed) <= len(usable),
        "dim": _noise_share(images) > NOISY,
    }
    z_nm = step_nm * (np.arange(lit[0], lit[-1] + 1) - peaks.argmax())
    return BeadAverage(images, z_nm, found.count, len(agreed), tuple(name for name in faults if faults[name]))


def _without_hot_pixels(stack: np.ndarray) -> np.ndarray:
    """Return the stack with its hot pixels mended.

    Light always reaches a pixel's neighbours too. A pixel that is often alone is mended in every plane.
    """
    around = ndimage.correlate(stack, np.array([[[0, 1, 0], [1, 0, 1], [0, 1, 0]]]) / 4, mode="mirror")
    excess = stack - around
    level = np.median(stack, axis=(1, 2), keepdims=True)
    alone = excess > 10 * np.maximum(np.abs(around - level), np.median(np.abs(excess)) + 1e-5 * np.ptp(stack))
    return np.where(alone | (alone.mean(axis=0) > 0.25), around, stack)


def _cut_out(stack: np.ndarray, centres: np.ndarray, which: int, radius: int) -> _Bead:
    """Return the planes around one bead.

    Each plane loses its own background, since a glow bleaches while the stack is recorded.
    """
    places = np.moveaxis(np.indices((2 * radius + 1,) * 2), 0, -1) - radius + centres[which]
    inside = np.clip(places, 0, np.array(stack.shape[1:]) - 1)
    nearest = np.linalg.norm(places[:, :, None] - centres, axis=-1).argmin(axis=-1)
    known = np.all(inside == places, axis=-1) & (nearest == which)
    images = stack[:, inside[..., 0], inside[..., 1]]
    room = int(min(*centres[which], *(np.array(stack.shape[1:]) - 1 - centres[which])))
    is_saturated = bool(np.count_nonzero(images[:, known] == stack.max()) > 4)
    return _Bead((images - np.array(list(map(rim_level, images)))[:, None, None]) * known, known, room, is_saturated)


def _average(beads: list[_Bead], blur: tuple[float, int, int]) -> tuple[np.ndarray, list[_Bead]]:
    """Return the average of the beads that agree with the one that most agree with, and those beads.

    Among equals that one is the sharpest, as clumps are wide.
    """
    smooth = [ndimage.gaussian_filter(bead.images, np.multiply(blur, 0.7)) for bead in beads]
    spectra = [fft.rfft2(images) for images in smooth]
    shifts = [_shift_onto(each, spectra[0], smooth[0].shape[1:]) for each in spectra]
    moved, known = zip(*(_moved(*each) for each in zip(smooth, beads, shifts, strict=True)), strict=True)
    shared, norms = (np.einsum("azyx,bzyx->ab", a, b) for a, b in ((moved, moved), (np.square(moved), known)))
    alike = shared**2 >= (1 - ALIKE**2) * norms * norms.T
    best = max(range(len(beads)), key=lambda i: (alike[i].sum(), smooth[i].max() / np.linalg.norm(smooth[i])))
    total, weight = np.zeros((2, *smooth[0].shape))
    for i in np.flatnonzero(alike[best]):
        images, where = _moved(beads[i].images, beads[i], shifts[i] - shifts[best])
        light = smooth[i].max()
        total = total + light * images
        weight = weight + light**2 * where
    return total / np.maximum(weight, 1e-30), [beads[i] for i in np.flatnonzero(alike[best])]


def _shift_onto(moving: np.ndarray, fixed: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return the (z, y, x) shift that lays one stack on another, from their planes' spectra.

    Only the planes that both have count, so that ends don't pull.
    """
    count = len(fixed)
    lags = np.arange(-(len(fixed) // 3), len(fixed) // 3 + 1)
    matches = []
    for lag in map(int, lags):
        a = fixed[max(lag, 0) : count + min(lag, 0)]
        b = moving[max(-lag, 0) : count + min(-lag, 0)]
        matches.append(
            fft.irfft2(np.sum(a * b.conj(), axis=0), shape) / (np.linalg.norm(a) * np.linalg.norm(b) + 1e-30)
        )
    best = int(np.clip(np.max(matches, axis=(1, 2)).argmax(), 1, len(lags) - 2))
    places, heights = zip(*map(circular_peak, matches[best - 1 : best + 2]), strict=True)
    between = np.clip(parabola_peak(*heights), -1, 1)
    return np.r_[lags[best] + between, places[1]]


def _moved(images: np.ndarray, bead: _Bead, shift: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a bead's images after that shift, and a mask of where they are known."""
    known = ndimage.shift(np.broadcast_to(bead.known, images.shape), np.rint(shift), order=0)
    if np.abs(shift).max() > 1e-3:
        images = ndimage.shift(images, shift, order=5, mode="nearest")
    return images * known, known.astype(float)


def _noise_share(images: np.ndarray) -> float:
    """Return the share of the images' norm that is noise.

    It goes by the finest detail along z, which no optics make. Smoothing along z takes out about half of it.
    """
    return float(np.linalg.norm(np.diff(images, 4, axis=0)) / 70**0.5 / np.linalg.norm(images)) / 2
