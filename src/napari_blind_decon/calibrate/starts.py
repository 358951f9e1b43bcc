"""The average of the isolated spots, which is a first PSF where molecules are too few for MGD's phase."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import ndimage

from ..fitting.neighbours import FrameTree
from ..model.images.align import centred, normalised
from ..model.images.measures import parabola_peak, rim_level
from ..model.sensor import MAD_TO_SIGMA
from ..parallel import thread_map
from ..preprocess.background import pixel_quantiles
from ..preprocess.blinking import common_trends, without_trends
from ..preprocess.sample import Clip, Sample, scattered
from ..solvers.fourier import Fourier
from .spectrum import soft_disc

LEAST_SNR = 6.0
MOST_SPOTS = 300
FEWEST_SPOTS = 10
LEAST_DISTANCE = 6  # px from a lone spot to the next
SEARCHED_PIXELS = 2**19


def isolated_average(sample: Sample, size: int) -> np.ndarray | None:
    """Return the average of the spots that stand alone, found with no PSF, or None where there are too few."""
    clips = scattered(sample.clips, max(2, SEARCHED_PIXELS // sample.clips[0].frames.size))
    spots = np.concatenate(list(thread_map(partial(_isolated, size=size), clips)))
    if len(spots) < 4 * FEWEST_SPOTS and len(clips) < len(sample.clips):
        spots = np.concatenate([_isolated(clip, size) for clip in scattered(sample.clips, 8 * len(clips))])
    if len(spots) < FEWEST_SPOTS:
        return None
    fourier = Fourier((size, size))
    average = fourier.inverse(spots[:: -(-len(spots) // MOST_SPOTS)].mean(axis=0))
    distance = np.hypot(*np.indices((size, size)) - size // 2)
    return normalised(centred((average - rim_level(average)) * soft_disc(distance, size // 2 + 1, 0.4)))


def _isolated(clip: Clip, size: int) -> np.ndarray:
    """Return the transforms of a clip's lone spots, each moved to the centre of its patch."""
    frames = without_trends(clip.frames, common_trends(clip.frames))
    half = size // 2
    smooth = ndimage.gaussian_filter(frames, 1.2, axes=(1, 2), truncate=2.5)
    score = smooth - ndimage.uniform_filter(smooth, 9, axes=(1, 2))
    noise = np.full(score.shape[1:], MAD_TO_SIGMA * np.median(np.abs(score[:, ::3, ::3])) + 1e-30, np.float32)
    if len(frames) >= 16:  # a bright, still structure has more noise than the rest
        own = MAD_TO_SIGMA * pixel_quantiles(np.abs(score), (0.5,))[0]
        noise = np.maximum(noise, ndimage.uniform_filter(own, 3))
    score /= noise
    peaks = np.argwhere((score > 4) & (score == ndimage.maximum_filter(score, 3, axes=(1, 2))))
    distances, _ = FrameTree(peaks[:, 0], peaks[:, 1:]).nearest(peaks[:, 0], peaks[:, 1:], 2)
    apart = distances[:, 1] > LEAST_DISTANCE
    inside = np.all((peaks[:, 1:] >= 3) & (peaks[:, 1:] < np.array(frames.shape[1:]) - 3), axis=1)
    peaks = peaks[apart & inside & (score[*peaks.T] > LEAST_SNR) & ~clip.saturated[*peaks.T]][:MOST_SPOTS]
    fourier = Fourier((size, size))
    padded = np.pad(frames, ((0, 0), (half, half), (half, half)))
    patches = np.lib.stride_tricks.sliding_window_view(padded, (size, size), (1, 2))[*peaks.T]
    spots = fourier.forward(patches).astype(complex)
    t, y, x = peaks.T[..., None]
    steps = np.arange(-1, 2)
    for line, frequencies in zip((score[t, y + steps, x], score[t, y, x + steps]), fourier.frequencies(), strict=True):
        offsets = parabola_peak(*line.T.astype(float))
        spots *= np.exp(2j * np.pi * offsets[:, None, None] * frequencies)
    return spots
