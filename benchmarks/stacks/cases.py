"""Simulated z-stacks of many kinds, most of which are hard to learn from. A seed sets everything."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import ndimage
from skimage.registration import phase_cross_correlation

from napari_blind_decon.model.microscope import Microscope
from napari_blind_decon.model.pupil import BLUR, DEPTH, PARAMETERS, Pupil
from napari_blind_decon.simulate.still import GAIN, OFFSET, Still, cell, recorded, still

KINDS = "cell", "flawless", "smooth", "dim", "undersampled", "thin", "thick", "few objects", "lopsided", "mismatched"
OBJECTIVES = (1.4, 1.518), (1.3, 1.406), (1.15, 1.33), (0.8, 1.0)  # NA, and the immersion's index


@dataclass(frozen=True)
class Case:
    kind: str
    counts: np.ndarray
    dye: np.ndarray
    pupil: Pupil
    stated: dict[str, Any]  # the settings that a user would give


def smooth(shape: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Nuclei with a soft texture and dark nucleoli, or a cell whose every structure is broad."""
    if rng.random() < 0.4:
        return ndimage.gaussian_filter(cell(shape, rng), rng.uniform(1.5, 3))
    fields = [ndimage.gaussian_filter(rng.standard_normal(shape), size, mode="wrap") for size in (12, 1.5, 4)]
    outline, texture, holes = (each / each.std() for each in fields)
    return ndimage.gaussian_filter((outline > -0.2) * (holes > -1.3) * np.maximum(1 + 0.3 * texture, 0), 0.8)


def thin(shape: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    dye = np.zeros(shape, np.float32)
    dye[shape[0] // 2 + rng.integers(-2, 3)] = cell(np.array([1, *shape[1:]]), rng)[0]
    return ndimage.gaussian_filter1d(dye, 0.6, axis=0)


def few_objects(shape: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Some specks of irregular shape, each of which could pass for an aberration."""
    centres = rng.uniform(0.33 * shape, 0.67 * shape, (rng.integers(1, 8), 1, 3))
    points = (centres + rng.normal(0, 0.9, (len(centres), 30, 3)).cumsum(axis=1) / 3).reshape(-1, 3)
    return ndimage.gaussian_filter(np.histogramdd(points, shape, [(0, n) for n in shape])[0], 0.7)


def lopsided(shape: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A cell that stands on the coverslip, thins out above it, and has a bright membrane there."""
    height = np.arange(shape[0])[:, None, None] - (shape[0] // 2 - 6)
    membrane = (height == 0) * (ndimage.gaussian_filter(rng.standard_normal(shape[1:]), 3) > 0)
    dye = cell(shape, rng) * (height >= 0) * np.exp(-np.abs(height) / 4)
    return dye + ndimage.gaussian_filter(membrane * 8 * dye.mean() * shape[0] / 4, 0.7)


SPECIMENS = {"smooth": smooth, "thin": thin, "few objects": few_objects, "lopsided": lopsided}


def drawn(seed: int) -> Case:
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    na, immersion = OBJECTIVES[0 if kind == "mismatched" else rng.integers(len(OBJECTIVES))]
    wavelength, index = rng.uniform(450, 690), rng.choice([1.335, 1.38, 1.46]) if kind == "mismatched" else immersion
    microscope = Microscope(na, wavelength, immersion, index, wavelength / na / rng.uniform(4.0, 5.5))
    values = np.zeros(PARAMETERS)
    if kind != "flawless" and rng.random() < 0.75:
        values[:18] = rng.normal(0, [0.16] * 7 + [0.025] * 11) * rng.uniform(0.3, 1.5)
    values[BLUR] = (rng.uniform(0, 0.09) * microscope.airy_px) ** 2
    values[DEPTH] = rng.uniform(3, 5)
    pupil, step = Pupil(microscope, values), microscope.axial_nm / rng.uniform(2.5, 4.5)
    planes = {"thin": rng.integers(9, 20), "thick": 90}.get(kind, 26)
    peak = rng.uniform(8, 80) if kind == "dim" else np.exp(rng.uniform(np.log(200), np.log(4000)))
    setup = Still(shape=(planes, 80, 80), step_nm=step, peak=peak, radius=32, pupil=pupil)
    if kind == "undersampled":  # it is drawn on voxels half the size, so that the dye lies anywhere in them
        counts, dye = still(replace(setup, shape=(36, 128, 128), peak=20_000), seed)
        counts = recorded(_binned((counts[::2] - OFFSET) / GAIN) * peak / 20_000, rng)
        dye, step = _binned(ndimage.convolve1d(dye, [0.25, 0.5, 0.25], axis=0)[::2]), 2 * step
        microscope = replace(microscope, pixel_nm=2 * microscope.pixel_nm)
    else:
        counts, dye = still(setup, seed, specimen=SPECIMENS.get(kind, cell))
    if rng.random() < 0.5:  # the stage went the other way
        counts, dye, pupil = counts[::-1], dye[::-1], pupil.mirrored() if microscope.is_matched else pupil
    stated = {"na": na, "wavelength": wavelength, "immersion_index": immersion, "pixel_size": microscope.pixel_nm}
    stated |= {"z_step": step} | ({"sample_index": index} if rng.random() < 0.5 else {})
    return Case(kind, counts, dye.astype(np.float32), pupil, stated)


def _binned(volume: np.ndarray) -> np.ndarray:
    return volume.reshape(len(volume), volume.shape[1] // 2, 2, -1, 2).mean(axis=(2, 4))


def likeness(image: np.ndarray, dye: np.ndarray) -> float:
    """The correlation with the dye, edges included, at the best shift. A blind PSF has no origin."""
    shift = phase_cross_correlation(dye - dye.mean(), image - image.mean(), upsample_factor=20, normalization=None)[0]
    moved = ndimage.shift(image, np.clip(shift, -6, 6), mode="nearest")
    return float(max(np.corrcoef(each.ravel(), dye.ravel())[0, 1] for each in (moved, image)))
