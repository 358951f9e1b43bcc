"""Single molecules, cut from their frames without their neighbours, and fitted one by one with a 3D PSF."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np
from scipy import spatial, special

from ...molecules.fit import own_images
from ...parallel import blocks, thread_map
from ...psf.model import SHAPE, monomials
from ...psf.volume import VolumePsf
from ..rounds import Round

MARGIN = 3  # px that the PSF needs about a spot's image, to be interpolated
DOWN, RIGHT, Z, COUNTS, LEVEL = range(5)  # a spot's own parameters; z is in nm
_LONGEST_STEP = np.array([0.6, 0.6, 150.0, np.inf, np.inf])
_SEARCHED = np.linspace(-0.85, 0.85, 25)


@dataclass(frozen=True)
class Spots:
    images: np.ndarray  # (spot, y, x), about each one's nearest pixel
    root_weights: np.ndarray
    places: np.ndarray  # in the field, from −1 to 1
    own: np.ndarray

    @classmethod
    def of(cls, fitted: Round, count: int, size: int) -> Spots:
        """Up to `count` of a round's clear molecules: those that lie furthest from any other."""
        sizes = [len(clip.fit.molecules) for clip in fitted.clips]
        clips, rows = np.repeat(np.arange(len(sizes)), sizes), np.concatenate(list(map(np.arange, sizes)))
        frames = np.concatenate([clip.fit.molecules.frame for clip in fitted.clips])
        points = np.column_stack([1e3 * clips, 1e3 * frames, fitted.positions])
        apart = np.minimum(spatial.KDTree(points).query(points, 2)[0][:, 1], size)
        within = np.vstack([clip.fit.molecules.positions for clip in fitted.clips])
        room = np.minimum(within, np.array(fitted.clips[0].residual.shape[1:]) - 1 - within).min(axis=1)
        clear = np.flatnonzero((room > size / 5) & (fitted.brightness > 0.4))
        shuffled = np.random.default_rng(0).permutation(clear)  # so that equals come from all over the field
        chosen = shuffled[np.argsort(-apart[shuffled], kind="stable")[:count]]

        cut, own = np.zeros((2, len(chosen), size, size), np.float32), np.zeros((len(chosen), 5))
        for c, clip in enumerate(fitted.clips):
            its = np.flatnonzero(clips[chosen] == c)
            molecules, spot = clip.fit.molecules[rows[chosen[its]]], fitted.fitter.spot.within(clip.track.clip.window)
            own[its, :Z], own[its, COUNTS] = molecules.positions - molecules.positions.round(), molecules.counts
            lights = own_images(molecules.parameters, spot, clip.residual.shape[1:])
            for n, m, light in zip(its, chosen[its], lights, strict=True):
                corner = within[m].round().astype(int) - size // 2
                low, high = np.maximum(corner, 0), np.minimum(corner + size, light.shape)
                source, target = tuple(map(slice, low, high)), tuple(map(slice, low - corner, high - corner))
                cut[0, n][target] = clip.residual[frames[m]][source] + light[source]
                cut[1, n][target] = np.sqrt(clip.weight[frames[m]][source])
        return cls(cut[0], cut[1], fitted.psf.place_of(fitted.positions[chosen]), own)

    def __len__(self) -> int:
        return len(self.own)

    def __getitem__(self, chosen: slice | np.ndarray) -> Spots:
        return Spots(*(getattr(self, part.name)[chosen] for part in fields(self)))

    @property
    def size(self) -> int:
        return self.images.shape[1]

    def placed(self, volume: VolumePsf) -> Spots:
        """Each at the z whose image is most like it, wherever it was before."""
        images = volume.at_centre(volume.z_of(_SEARCHED))[:, MARGIN:-MARGIN, MARGIN:-MARGIN].reshape(len(_SEARCHED), -1)
        weights, data = (part.reshape(len(self), -1) for part in (self.root_weights**2, self.images))
        total = weights.sum(axis=1, keepdims=True)
        data, sums = data - np.sum(weights * data, axis=1, keepdims=True) / total, weights @ images.T
        cross, norm = (weights * data) @ images.T, weights @ images.T**2 - sums**2 / total
        best, own = np.argmax(cross / np.sqrt(norm), axis=1), self.own.copy()
        own[:, Z], own[:, COUNTS] = volume.z_of(_SEARCHED[best]), np.abs(cross / norm)[np.arange(len(own)), best]
        own[:, LEVEL] = 0
        return replace(self, own=own)

    def linearised(self, volume: VolumePsf, *, unbiased: bool = False) -> Linearised:
        """A spot that was fitted to noise is on average more blurred than the true one. `unbiased` undoes that."""
        psf, own = volume.psf, self.own
        fine, by_z, *by_zz = (self._samples(volume, order) for order in range(2 + unbiased))
        down, by_y, by_yy = _interpolators(own[:, DOWN], self.size, psf.oversampling)
        across, by_x, by_xx = _interpolators(own[:, RIGHT], self.size, psf.oversampling).swapaxes(2, 3)
        rows, columns, counts = down @ fine, fine @ across, own[:, COUNTS, None, None].astype(np.float32)
        unit = down @ columns
        changes = (counts * change for change in (by_y @ columns, rows @ by_x, down @ by_z @ across))
        slopes = np.stack([*changes, unit, np.ones_like(unit)], axis=1) * self.root_weights[:, None]
        misfit = (self.images - counts * unit - own[:, LEVEL, None, None].astype(np.float32)) * self.root_weights
        linear = Linearised.of(misfit.reshape(len(own), -1), slopes.reshape(len(own), 5, -1))
        if unbiased:  # Box's second-order correction; `linear` shares the array
            variances = np.minimum(linear.covariance.diagonal(0, 1, 2)[:, :COUNTS], (_LONGEST_STEP[:COUNTS] * 0.7) ** 2)
            bends = np.array([by_yy @ columns, rows @ by_xx, down @ by_zz[0] @ across])
            misfit += np.einsum("nk,knyx->nyx", variances / 2, bends) * counts * self.root_weights
        return linear

    def _samples(self, volume: VolumePsf, order: int) -> np.ndarray:
        """Each spot's PSF, or that derivative of it by z."""
        psf, coordinates = volume.psf, np.column_stack([self.places, volume.shapes_of(self.own[:, Z])])
        lower = np.maximum(psf.powers - order * (np.arange(3) == SHAPE.start), 0)
        amounts = monomials(coordinates, lower) * special.perm(psf.powers[:, -1], order) / volume.half_range_nm**order
        return np.tensordot(amounts.astype(np.float32), psf.terms.astype(np.float32), 1)

    def moved(self, steps: np.ndarray, volume: VolumePsf) -> Spots:
        own = self.own + steps / np.maximum(np.abs(steps / _LONGEST_STEP).max(axis=1, keepdims=True), 1)
        own[:, :Z], own[:, Z] = np.clip(own[:, :Z], -2, 2), np.clip(own[:, Z], *volume.depths)
        own[:, COUNTS] = np.maximum(own[:, COUNTS], 0.3 * self.own[:, COUNTS])
        return replace(self, own=own)

    def settled(self, volume: VolumePsf, steps: int) -> Spots:
        def settle(spots: Spots) -> np.ndarray:
            for _ in range(steps):
                spots = spots.moved(spots.linearised(volume).steps(), volume)
            return spots.own

        return replace(self, own=np.vstack(list(thread_map(settle, (self[run] for run in blocks(len(self), 1, 160))))))


@dataclass(frozen=True)
class Linearised:
    """Spots' misfits and their slopes by each one's own parameters, in units of the noise."""

    misfit: np.ndarray  # (spot, pixel)
    slopes: np.ndarray  # (spot, parameter, pixel)
    covariance: np.ndarray

    @classmethod
    def of(cls, misfit: np.ndarray, slopes: np.ndarray) -> Linearised:
        gram = (slopes @ slopes.swapaxes(1, 2)).astype(float)
        gram += np.eye(5) * (1e-5 * gram + 1e-30)
        gram[:, Z, Z] += 1000.0**-2  # at the focus, z may change nothing
        return cls(misfit, slopes, np.linalg.inv(gram))

    def steps(self, misfit: np.ndarray | None = None) -> np.ndarray:
        return (self.covariance @ (self.slopes @ (self.misfit if misfit is None else misfit)[..., None]))[..., 0]

    def unexplained(self, changes: np.ndarray) -> np.ndarray:
        """Of (spot, any, pixel), what no change of a spot's own parameters can mimic."""
        return changes - ((changes @ self.slopes.swapaxes(1, 2)) @ self.covariance).astype(np.float32) @ self.slopes


def _interpolators(offsets: np.ndarray, size: int, oversampling: int) -> np.ndarray:
    """Matrices from a PSF's samples to the pixels of spots at these offsets, and their first two derivatives."""
    reach, step = oversampling * (size // 2 + MARGIN), 0.05
    lags = oversampling * (np.arange(size)[:, None] - size // 2) - np.arange(-reach, reach + 1)
    distinct, where = np.unique(lags, return_inverse=True)
    distance = distinct - oversampling * (offsets[:, None] + step * np.array([-1, 0, 1])[:, None, None])
    window = np.exp(7 * np.sqrt(np.maximum(1 - (distance / 5.5) ** 2, 0)) - 7) * (np.abs(distance) < 5.5)
    before, at, after = np.sinc(distance) * window
    kernels = np.array([at, (after - before) / (2 * step), (after + before - 2 * at) / step**2], np.float32)
    return kernels[..., where.reshape(lags.shape)]
