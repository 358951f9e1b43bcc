"""The brightest points of the deconvolved frames. They show drift, also where molecules are too dense to fit."""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

from ..fitting.columns import dtype_with
from ..model.images.measures import parabola_peak
from ..model.sensor import MAD_TO_SIGMA
from ..parallel import blocks, thread_map
from ..progress import Progress
from ..stack import STREAM_PIXELS, LazyStack

MOST_PEAKS = 1_000_000
FEWEST_A_FRAME = 10
LEAST_SNR = 4.0
UNCERTAINTY = 0.25  # px; roughly that of a peak in a crowd


def brightest_points(frames: LazyStack, progress: Progress, stride: int = 1) -> np.ndarray:
    """Return a table of molecules that has only their frames, places, heights and a rough uncertainty.

    Only one of each `stride` frames is read, and the table counts those. It is drawn at random, since frames that
    were left out, such as flashes, come at even steps too.
    """
    starts = np.arange(0, len(frames) - stride + 1, stride)
    times = (starts + np.random.default_rng(0).integers(stride, size=len(starts))).tolist()
    each = max(FEWEST_A_FRAME, MOST_PEAKS // len(frames))
    parts = []
    runs = blocks(len(times), math.prod(frames.shape[1:]), STREAM_PIXELS)

    def in_run(run: slice) -> np.ndarray:
        return np.concatenate([_peaks(image, t, each) for t, image in enumerate(frames.read(times[run]), run.start)])

    progress.stage("Measuring drift", len(times))
    for run, part in zip(runs, thread_map(in_run, runs), strict=True):
        parts.append(part)
        progress.advance(run.stop - run.start)
    return np.concatenate(parts)


def _peaks(image: np.ndarray, frame: int, most: int) -> np.ndarray:
    noise = MAD_TO_SIGMA * np.median(np.abs(image[::3, ::3]))
    summits = (image == ndimage.maximum_filter(image, 3)) & (image > LEAST_SNR * noise)
    places = np.argwhere(summits[2:-2, 2:-2]) + 2
    places = places[np.argsort(-image[*places.T])[:most]]
    rows = np.zeros(len(places), dtype_with())
    rows["frame"] = frame
    rows["photons"] = image[*places.T]
    rows["uncertainty"] = UNCERTAINTY
    for name, step, along in zip("yx", np.eye(2, dtype=int), places.T, strict=True):
        before, after = (np.log(np.maximum(image[*(places + s * step).T] / rows["photons"], 0.05)) for s in (-1, 1))
        rows[name] = along + parabola_peak(before, np.zeros_like(before), after)  # by a Gaussian through the three
    return rows
