"""The specimen's drift, by cross-correlating the reconstructions of all pairs of time blocks."""

from __future__ import annotations

from itertools import combinations, pairwise

import numpy as np
from scipy import fft, interpolate, ndimage

from ..molecules.columns import positions
from ..progress import Progress
from .render import busiest_tiles, histogram

MOST_BLOCKS, BLOCK_MOLECULES, FEWEST_MOLECULES = 16, 1000, 200
FIELD, ZOOM, REACH = 256, 4, 24  # px looked at, fine pixels to each, and px of drift between blocks
NOT_MEASURED = "Drift was not corrected: time blocks share too little structure. Use more frames or a larger region."
OUTLIER = 0.5  # px by which a pair may disagree with all the others


def measure_drift(molecules: np.ndarray, shape: tuple[int, ...], progress: Progress) -> np.ndarray | None:
    """Rows of (frame, y, x): the drift in px since the first molecule. None where there is too little to go by."""
    frames, points = molecules["frame"], positions(molecules)
    if len(frames) < 3 * FEWEST_MOLECULES or frames[-1] - frames[0] < 30:
        return None
    points = points - busiest_tiles(points, shape, FIELD, 1)[0]
    field = tuple(min(n, FIELD) for n in shape)
    seen = np.all((points > -0.5) & (points < np.array(field) - 0.5), axis=1)
    frames, points = frames[seen], points[seen]
    count = int(np.clip(min(len(frames) // BLOCK_MOLECULES, (frames[-1] - frames[0]) // 10), 3, MOST_BLOCKS))
    runs = [slice(a, b) for a, b in pairwise(np.linspace(0, len(frames), count + 1).astype(int))]
    pairs = list(combinations(range(count), 2))
    progress.stage("Measuring drift", len(pairs))
    size = [fft.next_fast_len((n + REACH) * ZOOM, real=True) for n in field]
    spectra = [fft.rfft2(_detail(histogram(points[run], field, ZOOM)), size) for run in runs]

    design, moves = np.zeros((len(pairs), count)), np.empty((len(pairs), 2))
    for row, (i, j) in enumerate(pairs):
        design[row, [i, j]] = -1, 1
        moves[row] = _peak(fft.irfft2(spectra[i].conj() * spectra[j], size)) / ZOOM
        progress.advance()
    weight = np.ones((len(pairs), 1))
    for _ in range(8):
        drift = np.linalg.lstsq(design * weight, moves * weight)[0]
        misses = np.linalg.norm(design @ drift - moves, axis=1, keepdims=True)
        weight = 1 / np.hypot(misses, 0.05)
    times = np.array([frames[run].mean() for run in runs])
    if np.mean(misses > OUTLIER) > 0.3 or not np.all(np.diff(times) > 0):
        return None
    knots = np.unique([molecules["frame"][0], *times, molecules["frame"][-1]])
    curve = interpolate.make_interp_spline(times, drift, k=1)(knots)
    return np.column_stack([knots, curve - curve[0]])


def undrift(molecules: np.ndarray, drift: np.ndarray) -> None:
    """Take the drift out, in place."""
    for axis, name in enumerate("yx", 1):
        molecules[name] -= np.interp(molecules["frame"], drift[:, 0], drift[:, axis])


def _detail(image: np.ndarray) -> np.ndarray:
    """Fine structure alone. The field's edges and its broad glow stay where they are, and would pull the peak to 0."""
    image = np.sqrt(ndimage.gaussian_filter(image, 1.0))
    return image - ndimage.gaussian_filter(image, 2.0 * ZOOM)


def _peak(correlation: np.ndarray) -> np.ndarray:
    reach = min(REACH * ZOOM, min(correlation.shape) // 2 - 1)
    near = np.roll(correlation, (reach, reach), (0, 1))[: 2 * reach + 1, : 2 * reach + 1]
    row, column = np.add(np.unravel_index(near[1:-1, 1:-1].argmax(), (2 * reach - 1,) * 2), 1)
    lines = np.array([near[row - 1 : row + 2, column], near[row, column - 1 : column + 2]])
    bend = np.minimum(lines @ [1, -2, 1], -1e-30)
    return np.array([row, column]) - reach + np.clip(lines @ [0.5, 0, -0.5] / bend, -1, 1)
