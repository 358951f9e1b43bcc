"""The drift of each short segment of time: where its molecules are likeliest, by the image of the other segments."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..render import add_points
from .smoothing import smoothed

FLOOR = 0.3  # of the mean density; so much of the specimen may be missing from the image
SEARCH = np.stack(np.meshgrid(*[np.arange(-2, 2.1, 0.5)] * 2), -1).reshape(-1, 2)  # px about each block's offset
SEARCHED_POINTS = 20  # of a segment
STEP_COST, JUMP_COST, JUMP = 5.0, 14.0, 1.0  # log-likelihood for each px moved, and at most; px that make a jump
Z_BLUR, Z_OUTLIER = 0.6, 150.0  # px, nm


@dataclass(frozen=True)
class Segments:
    """Points in order of time. Even segments are laid on the image of the odd ones, and the other way round."""

    points: np.ndarray
    segment: np.ndarray  # of each point
    side: int  # px after which the canvas wraps round

    def searched(self, path: np.ndarray, anchors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The likeliest path among those near each segment's `anchors`, by Viterbi's method, and where it jumps."""
        zoom, starts = 2, np.searchsorted(self.segment, np.arange(len(path) + 1))
        images = [self._log_density(path, fold, 0.45, zoom) for fold in (0, 1)]
        states = (anchors[:, :, None] + SEARCH).reshape(len(path), -1, 2)
        score, choices = np.zeros(states.shape[1]), []
        for n, own in enumerate(states):
            points = self.points[starts[n] : starts[n + 1]][:SEARCHED_POINTS]
            at = np.rint((points[:, None] - own) * zoom + (zoom - 1) / 2).astype(int) % (self.side * zoom)
            if n < 2 or not np.array_equal(anchors[n], anchors[n - 2]):
                cost = np.minimum(STEP_COST * np.linalg.norm(own[:, None] - states[max(n - 1, 0)], axis=2), JUMP_COST)
            options = score - cost
            choices.append(options.argmax(axis=1))
            score = options[np.arange(len(own)), choices[-1]] + images[n % 2][at[..., 0], at[..., 1]].sum(axis=0)
        best, found = score.argmax(), np.empty_like(path)
        for n in range(len(path) - 1, -1, -1):
            found[n], best = states[n, best], choices[n][best]
        return found, np.linalg.norm(np.diff(found, axis=0), axis=1) > JUMP

    def refined(self, path: np.ndarray, breaks: np.ndarray, blur: float) -> tuple[np.ndarray, float]:
        """After one Newton step on an image of that `blur`, smoothed. Also its variance."""
        zoom, step = min(round(1.3 / blur), 2048 // self.side), 0.7 * blur
        grid, moved = np.array(list(np.ndindex(3, 3))) - 1, self.points - path[self.segment]
        around = np.empty((len(moved), 3, 3))
        for fold in (0, 1):
            own = self.segment % 2 == fold
            image = self._log_density(path, fold, blur, zoom)
            around[own] = self._sampled(image, moved[own][:, None] + step * grid, zoom).reshape(-1, 3, 3)
        slopes = np.column_stack([around[:, 2, 1] - around[:, 0, 1], around[:, 1, 2] - around[:, 1, 0]]) / (2 * step)
        mean, bend, tilt = around.mean(axis=0), np.array([-1, 2, -1]), np.array([1, 0, -1])
        cross = -tilt @ mean @ tilt / 4
        strengths, axes = np.linalg.eigh(np.array([[mean[:, 1] @ bend, cross], [cross, mean[1] @ bend]]) / step**2)
        # Points that aren't in place yet show little curvature, and a step by that alone would have no bound.
        strengths = np.maximum(strengths, np.maximum(0.5 * np.var(slopes @ axes, axis=0), 0.03 * strengths[1]) + 1e-3)
        seen = path @ axes - np.column_stack(list(map(self._means, (slopes @ axes / strengths).T)))
        curves, variances = zip(*(smoothed(line, breaks) for line in seen.T), strict=True)
        return np.column_stack(curves) @ axes.T, sum(variances)

    def in_depth(self, path: np.ndarray, breaks: np.ndarray, z_nm: np.ndarray) -> np.ndarray:
        """The drift in z: how far each segment's molecules lie above those of the others at the same places."""
        moved, drift = self.points - path[self.segment], np.zeros(len(path))
        for limit in (4 * Z_OUTLIER, 2 * Z_OUTLIER, *[Z_OUTLIER] * 4):
            level, above, weights = z_nm - drift[self.segment], *np.zeros((2, len(z_nm)))
            for fold in (0, 1):
                own = self.segment % 2 == fold
                density, total = (
                    self._sampled(self._image(moved[~own], Z_BLUR, 2, part), moved[own], 2)
                    for part in (None, level[~own])
                )
                above[own], weights[own] = level[own] - total / (density + 1e-9), density > 0.02
            pull = self._means(weights * np.clip(above, -limit, limit)) / max(
                np.mean(weights * (abs(above) < limit)), 0.3
            )
            drift = smoothed(drift + pull, breaks)[0]
        return drift

    def _means(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.segment, values) / np.bincount(self.segment)

    def _image(self, points: np.ndarray, blur: float, zoom: int, weights: np.ndarray | None = None) -> np.ndarray:
        image = np.zeros((self.side * zoom,) * 2, np.float32)
        add_points(image, (points + 0.5) % self.side - 0.5, zoom, weights)
        return ndimage.gaussian_filter(image, blur * zoom, mode="wrap", truncate=3)

    def _log_density(self, path: np.ndarray, fold: int, blur: float, zoom: int) -> np.ndarray:
        """Of the points that aren't in the `fold`."""
        others = self.segment % 2 != fold
        image = self._image(self.points[others] - path[self.segment[others]], blur, zoom)
        area = np.prod(np.ptp(self.points, axis=0) + 1) * zoom**2
        return np.log(image + np.float32(FLOOR * others.sum() / area + 0.05 / (2 * np.pi * (blur * zoom) ** 2)))

    def _sampled(self, image: np.ndarray, points: np.ndarray, zoom: int) -> np.ndarray:
        at = np.moveaxis(((points + 0.5) % self.side) * zoom - 0.5, -1, 0)
        return ndimage.map_coordinates(image, at, order=1, mode="nearest")
