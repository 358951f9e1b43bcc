"""Drawing molecules on a grid finer than the camera's."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..molecules.columns import positions

LARGEST_SIDE = 8192
LEAST_BLUR = 0.6  # fine pixels; with less, lines look dotted
_CHUNK = 2**18


def histogram(points: np.ndarray, shape: tuple[int, ...], zoom: int) -> np.ndarray:
    """Points in each fine pixel, each shared among its four nearest. The grid's outer edges are the frame's."""
    image = np.zeros([n * zoom + 2 for n in shape], np.float32)
    for start in range(0, len(points), _CHUNK):
        fine = (points[start : start + _CHUNK].astype(float) + 0.5) * zoom + 0.5
        fine = fine[np.all((fine >= 0) & (fine < np.array(image.shape) - 1), axis=1)]
        (rows, columns), (down, right) = np.floor(fine).astype(np.intp).T, (fine % 1).astype(np.float32).T
        for v, row_share in enumerate((1 - down, down)):
            for u, column_share in enumerate((1 - right, right)):
                np.add.at(image.ravel(), (rows + v) * image.shape[1] + columns + u, row_share * column_share)
    return image[1:-1, 1:-1]


def reconstruct(molecules: np.ndarray, shape: tuple[int, ...], zoom: int) -> np.ndarray:
    """Molecules per fine pixel, blurred by their median uncertainty."""
    blur = max(float(np.median(molecules["uncertainty"])) * zoom if len(molecules) else 0.0, LEAST_BLUR)
    return ndimage.gaussian_filter(histogram(positions(molecules), shape, zoom), blur)


def busiest_tiles(points: np.ndarray, shape: tuple[int, ...], side: int, most: int) -> list[np.ndarray]:
    """Top left corners of the fullest squares, `side` px wide, of a grid over the frame."""
    counts = [-(-n // side) for n in shape]
    cells = np.clip((points + 0.5) // side, 0, np.array(counts) - 1).astype(np.intp)
    filled = np.bincount(cells[:, 0] * counts[1] + cells[:, 1])
    return [side * np.array(divmod(int(i), counts[1])) for i in np.argsort(-filled, kind="stable")[:most] if filled[i]]
