"""Tiles of a z-stack as the channels of the blind problem: tapered, on voxels that just hold the band, and whitened."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from ...parallel import cached, thread_map
from ...solvers.fourier import Fourier, edge_taper
from ...solvers.skewness import Skewness

# Lengths are in λ / NA across the field, and in `Microscope.axial_nm` along z.
VOXEL = np.array([1 / 2.6, 1 / 3.2, 1 / 3.2])  # finer ones would add only noise
TAPER = np.array([0.6, 1.0, 1.0])
PADDING = np.array([0.9, 0, 0])
AROUND = 1.0  # the σ of the neighbourhood whose energy a voxel is measured against
BLOCK = np.array([3.0, 3.2, 3.2])  # parts of a tile that are taken to be independent
COARSEST = 0.05  # of the band limit; coarser structure is mostly light from outside the tile
RINGS = 24  # within the band limit
TYPICAL_FLOOR, NOISE_FLOOR = 0.1, 0.5  # shares of the mean energy and of the noise's, that any neighbourhood is given
CORE = 4  # the power of the taper by which a voxel counts


@dataclass(frozen=True, eq=False)
class Tiles:
    fourier: Fourier
    spectra: np.ndarray  # (tile, z, y, x)
    noise: float  # the power that it adds at each frequency
    tapers: list[np.ndarray]  # along each axis
    voxel_nm: np.ndarray
    unit_nm: np.ndarray  # the optics' own length along each axis

    @classmethod
    def of(cls, light: np.ndarray, variance: float, voxel: np.ndarray, unit: np.ndarray) -> Tiles:
        """Return the channels of the `light` in some tiles, as (tile, z, y, x), whose noise has that mean variance.

        `voxel` is the stack's, and `unit` the optics' own length along each axis. Both are in nm.
        """
        lengths = np.array(light.shape[1:])
        padded = np.array([fft.next_fast_len(round(n), True) for n in lengths + PADDING * unit / voxel])
        wanted = np.minimum(padded * voxel / (VOXEL * unit), padded)
        shape = np.minimum([fft.next_fast_len(math.ceil(n), True) for n in wanted], padded)
        flats = np.minimum(TAPER * unit / voxel, lengths / 4)
        tapers = [edge_taper(n, flat).astype(np.float32) for n, flat in zip(lengths, flats, strict=True)]
        taper = _outer(tapers)
        kept = np.ix_(*(np.rint(fft.fftfreq(n, 1 / n)).astype(int) for n in shape[:2]), np.arange(shape[2] // 2 + 1))

        def spectrum(tile: np.ndarray) -> np.ndarray:
            detail = tile - ndimage.gaussian_filter(tile, unit[2] / voxel[2], axes=(1, 2), truncate=2.5)
            return fft.rfftn(detail * taper, padded)[kept]

        coarse = [np.interp(np.arange(n) * m / n, np.arange(len(own)), own, right=0)
                  for n, m, own in zip(shape, padded, tapers, strict=True)]  # fmt: skip
        noise = variance * float(np.sum(taper**2))
        spectra = np.array(list(thread_map(spectrum, light)))
        return cls(Fourier(tuple(shape.tolist())), spectra, noise, coarse, voxel * padded / shape, unit)

    @staticmethod
    def high_pass(lateral: np.ndarray) -> np.ndarray:
        """Return what is left of these frequencies without the smooth light, which would leak at a tile's edges."""
        return 1 - np.exp(-2 * (np.pi * lateral) ** 2)

    @cached
    def frequencies(self) -> list[np.ndarray]:
        """Return the frequencies along each axis, in cycles for each of the optics' own lengths."""
        scales = self.unit_nm / self.voxel_nm
        return [line * scale for line, scale in zip(self.fourier.frequencies(), scales, strict=True)]

    @cached
    def radius(self) -> np.ndarray:
        """Return each lateral frequency as a share of the band limit."""
        return np.hypot(*self.frequencies[1:])[0] / 2

    @cached
    def rings(self) -> np.ndarray:
        """Return the ring of each lateral frequency, in one row."""
        return np.minimum(np.rint(RINGS * self.radius).astype(int).ravel(), RINGS)

    def held(self, rings: range) -> np.ndarray:
        """Return those of some rings that the tiles hold. Coarse pixels lack the outer ones."""
        return np.array([ring for ring in rings if ring < self.power.shape[1]], int)

    def by_ring(self, power: np.ndarray) -> np.ndarray:
        """Return the mean of a power over each ring of lateral frequencies that the tiles hold, as (z, ring)."""
        present = np.unique(self.rings)
        members = (self.rings[:, None] == present) / np.bincount(self.rings)[present]
        table = power.reshape(len(power), -1) @ members
        table = (table + np.roll(table[::-1], 1, axis=0)) / 2
        return np.array([np.interp(np.arange(present[-1] + 1), present, row) for row in table])

    @cached
    def power(self) -> np.ndarray:
        """Return the tiles' mean power by ring."""
        return self.by_ring(np.mean(np.abs(self.spectra) ** 2, axis=0)) + 1e-6 * self.noise + 1e-30

    @cached
    def objective(self) -> Skewness:
        rings = np.arange(self.power.shape[1]) / RINGS
        power = np.exp([np.interp(self.radius, rings, np.log(row)) for row in self.power])
        band = (self.radius < 1) * self.radius**4 / (self.radius**4 + COARSEST**4)
        whitening = band * np.maximum(1 - self.noise / power, 0) ** 2 / np.sqrt(power)
        taper = _outer(self.tapers)
        # By Parseval's theorem, these are the mean squares of an untapered voxel.
        whole, noise = (2 * np.sum(whitening**2 * each) / taper.size / np.sum(taper**2) for each in (power, self.noise))
        spectra = (self.spectra * (whitening / (np.sqrt(whole) + 1e-30))).astype(np.complex64)
        averaging = np.exp(-2 * (np.pi * AROUND) ** 2 * sum(line**2 for line in self.frequencies))
        seen = np.array([np.count_nonzero(each) for each in self.tapers])
        counts = np.maximum(np.rint(seen * self.voxel_nm / (BLOCK * self.unit_nm)), 1).astype(int)
        starts = tuple(np.arange(count) * length // count for count, length in zip(counts, seen, strict=True))
        floor = TYPICAL_FLOOR + NOISE_FLOOR * noise / (whole + 1e-30)
        weights = (taper**CORE).astype(np.float32)
        return Skewness(self.fourier, spectra, weights, averaging.astype(np.float32), floor, starts)

    @property
    def block_count(self) -> int:
        return len(self.spectra) * math.prod(map(len, self.objective.block_starts))

    @cached
    def heights_nm(self) -> np.ndarray:
        """Return the stage's travel from the tiles' middle to each plane."""
        planes = np.arange(self.fourier.shape[0])
        return (planes - np.average(planes, weights=self.tapers[0])) * self.voxel_nm[0]

    @cached
    def lit_planes(self) -> np.ndarray:
        """Return about how much of the skewness each plane holds."""
        energy = np.mean(self.fourier.inverse(self.objective.spectra) ** 2, axis=(0, 2, 3))
        return self.tapers[0] ** CORE * (energy / (energy + self.objective.floor)) ** 3 + 1e-30

    def seen_along_z(self, travel_nm: np.ndarray) -> np.ndarray:
        """Return how much of a PSF's planes the taper leaves to a typical voxel's dye."""
        overlap = np.correlate(self.tapers[0], self.lit_planes, "full")
        lags = (np.arange(len(overlap)) - len(overlap) // 2) * self.voxel_nm[0]
        return np.interp(travel_nm, lags, overlap / overlap.max(), 0, 0)

    def shares_of(self, nodes_nm: np.ndarray) -> np.ndarray:
        """Return how much the filter of each of these heights counts in each plane."""
        return np.array([np.interp(self.heights_nm, nodes_nm, row) for row in np.eye(len(nodes_nm))], np.float32)


def _outer(lines: list[np.ndarray]) -> np.ndarray:
    planes, rows, columns = lines
    return planes[:, None, None] * rows[:, None] * columns
