"""Hot pixels, cosmic rays and missing values: whatever is sharper than the optics allow."""

from __future__ import annotations

import numpy as np

from ..compiled import compiled

SPIKE_SIGMAS = 6.0
USUAL_SHARPNESS = 0.3  # a spike's neighbours are under this share of its height


def spike_sharpness(blinking: np.ndarray, sigma: float) -> float:
    """Return the neighbour-to-peak ratio under which a peak is a defect. Undersampled optics need a lower one."""
    centre = blinking[:, 1:-1, 1:-1]
    t, y, x = np.nonzero(centre > 10 * sigma)
    peak = centre[t, y, x]
    up = blinking[t, y, x + 1]
    down = blinking[t, y + 2, x + 1]
    left = blinking[t, y + 1, x]
    right = blinking[t, y + 1, x + 2]
    summits = peak >= np.max([up, down, left, right], axis=0)
    narrow, wide = np.sort([up + down, left + right], axis=0)[:, summits] / (2 * peak[summits])
    typical = float(np.median(narrow)) if len(narrow) >= 10 else 0.0
    if typical <= 0.06:
        return USUAL_SHARPNESS
    # A cylindrical lens draws some molecules out into lines that are far thinner than the typical spot.
    spots = narrow[wide > USUAL_SHARPNESS]
    thinnest = max(float(np.quantile(spots, 0.1)), 0.0) if len(spots) >= 100 else 1.0
    return min(USUAL_SHARPNESS, 0.35 * typical, 0.5 * thinnest)


def isolated_peaks(image: np.ndarray, sigma: float, sharpness: float) -> np.ndarray:
    """Return a mask of the single-pixel peaks of an image whose background is zero and whose noise is `sigma`."""
    marked = np.array(image, np.float32)
    _mark_spikes(marked, marked.shape[0], marked.shape[1], sigma, sharpness)
    return np.isnan(marked)


@compiled
def subtract_and_repair(
    frames: np.ndarray, background: np.ndarray, levels: np.ndarray, hot: np.ndarray, sigma: float, sharpness: float
) -> None:
    """Take levels[t, 0] + levels[t, 1] · background from each frame, and fill in its defects, in place.

    A frame may be larger than `background`; only its top left part is touched. `hot` lists (row, column).
    A frame whose levels are NaN is blank, and becomes 0.
    """
    height, width = background.shape
    for t in range(len(frames)):
        frame, constant, scale = frames[t], levels[t, 0], levels[t, 1]
        if np.isnan(constant):
            frame[:] = 0
            continue
        for y in range(height):
            for x in range(width):
                frame[y, x] -= constant + scale * background[y, x]
        for i in range(len(hot)):
            frame[hot[i, 0], hot[i, 1]] = np.nan
        if _mark_spikes(frame, height, width, sigma, sharpness):
            _fill_gaps(frame, height, width)


@compiled
def _mark_spikes(frame: np.ndarray, height: int, width: int, sigma: float, sharpness: float) -> int:
    """Set spikes to NaN, and count the pixels that need filling. Either axis may show a spike, as in a ray's track."""
    limit, margin, share = np.float32(SPIKE_SIGMAS * sigma), np.float32(2.5 * sigma), np.float32(2 * sharpness)
    gaps = 0
    for y in range(height):
        row = frame[y]
        above, below = frame[abs(y - 1)], frame[min(y + 1, 2 * height - 3 - y)]
        suspects = int(not abs(row[0]) < limit) + int(not abs(row[width - 1]) < limit)
        for x in range(width - 2):  # a quick vectorised look, since most rows hold nothing
            value = row[x + 1]
            least = min(above[x + 1] + below[x + 1], row[x] + row[x + 2])
            suspects += ((value > limit) & (not least + margin >= share * value)) | (not abs(value) < np.inf)
        for x in range(width if suspects else 0):
            value = row[x]
            if value > limit:
                inner_row, inner_column = 0 < y < height - 1, 0 < x < width - 1
                allowed = share * value - margin
                across = row[abs(x - 1)] + row[min(x + 1, 2 * width - 3 - x)]
                # At an edge only the pair along it counts: a molecule outside falls steeply inwards.
                if (above[x] + below[x] < allowed and (inner_row or not inner_column)) or (
                    across < allowed and (inner_column or not inner_row)
                ):
                    row[x] = np.nan
            gaps += not abs(row[x]) < np.inf
    return gaps


@compiled
def _fill_gaps(frame: np.ndarray, height: int, width: int) -> None:
    for y in range(height):
        for x in range(width):
            if abs(frame[y, x]) < np.inf:
                continue
            total, curved, count = 0.0, 0.0, 0
            for v in range(max(y - 1, 0), min(y + 2, height)):
                for u in range(max(x - 1, 0), min(x + 2, width)):
                    if abs(frame[v, u]) < np.inf:
                        total += frame[v, u]
                        curved += frame[v, u] * (0.5 if v == y or u == x else -0.25)
                        count += 1
            # With all eight neighbours, a quadratic keeps the height of a spot that lies on the gap.
            frame[y, x] = curved if count == 8 else total / max(count, 1)
