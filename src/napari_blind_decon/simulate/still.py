"""Ordinary pictures and z-stacks with known dye. The specimen goes on past every side, as a real one does."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import ndimage, signal

from ..model import calibration
from ..model.calibration import Calibration, Channel
from ..model.likelihood import Likelihood
from ..model.psf import OVERSAMPLING, PsfAxis
from ..model.pupil import DEPTH, Pupil, states_of
from ..model.sensor import Sensor
from ..parallel import thread_map
from .movie import SAMPLE_3D
from .optics import Optics, pupil_of

GAIN, OFFSET, READ_NOISE, GLOW = 2.0, 100.0, 1.5, 5.0  # counts per photon, counts, and photons twice
Specimen = Callable[[np.ndarray, np.random.Generator], np.ndarray]  # the dye in a volume of some shape


@dataclass(frozen=True)
class Still:
    optics: Optics = field(default_factory=lambda: replace(SAMPLE_3D.optics, astigmatism=0.15))
    shape: tuple[int, int, int] = (32, 128, 128)
    step_nm: float = 150.0  # of the stage, which takes the focus away from the coverslip
    peak: float = 1500.0  # photons in the brightest pixels
    beyond: int = 10  # planes of specimen above and below the stack
    radius: int = 64  # px. Light that spreads further is added as an even glow
    pupil: Pupil | None = None  # in place of the optics, which have only a few terms

    @property
    def true_pupil(self) -> Pupil:
        return self.pupil or pupil_of(self.optics)

    @property
    def margins(self) -> np.ndarray:
        return np.array([self.beyond * (self.shape[0] > 1), self.radius, self.radius])


def cell(shape: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Wandering fibres, vesicles and hollow mitochondria, in a patchy cytoplasm."""
    spans, voxels = (shape > 1).astype(float), float(np.prod(np.maximum(shape, 8)))
    headings = ndimage.gaussian_filter1d(rng.standard_normal((round(voxels / 9000) + 2, 600, 3)), 90, axis=1)
    headings *= spans * [0.5, 1, 1]
    fibres = rng.uniform(0, shape, (len(headings), 1, 3)) + np.cumsum(0.2 * _unit(headings), axis=1)
    vesicles = rng.uniform(0, shape, (round(voxels / 2500), 1, 3)) + rng.normal(0, 0.3, (1, 40, 3)) * spans
    centres = rng.uniform(0, shape, (round(voxels / 30000) + 1, 1, 3))
    skins = _unit(rng.standard_normal((len(centres), 1500 if spans[0] else 200, 3)) * spans)
    mitochondria = centres + skins * rng.uniform(2.5, 7, centres.shape)
    points = np.vstack([part.reshape(-1, 3) for part in (fibres, vesicles, mitochondria)])
    dye = ndimage.gaussian_filter(np.histogramdd(points, shape, [(0, n) for n in shape])[0], 0.7)
    patches = ndimage.gaussian_filter(rng.standard_normal(shape), 9, mode="wrap", truncate=2.5) > 0.0
    return (dye + 0.3 * dye.mean() * patches).astype(np.float32)


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def bead_stack(setup: Still, planes: np.ndarray, above_middle: int = 0) -> np.ndarray:
    """What dye so many `planes` lower adds to one plane of the stack. A bead's stack looks the same."""
    pupil = setup.true_pupil
    rise, values = setup.step_nm / pupil.refocus, pupil.values.copy()
    values[DEPTH] += above_middle * rise / 1000
    focused = replace(pupil, values=values, samples=2 * round(0.5 * setup.radius + 0.6 * np.abs(planes).max() + 10))
    size = 2 * setup.radius + 1
    images = thread_map(lambda plane: focused.images(states_of(np.array([-rise * plane])), size)[0], planes)
    fade = np.clip(4 - 4 * np.hypot(*np.indices((size, size)) - setup.radius) / (setup.radius + 1), 0, 1)
    return (np.maximum([image[::OVERSAMPLING, ::OVERSAMPLING] for image in images], 0) * fade).astype(np.float32)


def still(
    setup: Still, seed: int = 0, psf: np.ndarray | None = None, specimen: Specimen = cell
) -> tuple[np.ndarray, np.ndarray]:
    """The camera's (z, y, x) counts, and the dye inside them. A bead's stack, as `psf`, replaces the optics."""
    rng, margins = np.random.default_rng(seed), setup.margins
    dye, reach = specimen(setup.shape + 2 * margins, rng), setup.shape[0] - 1 + margins[0]
    inside = tuple(slice(m, m + n) for m, n in zip(margins, setup.shape, strict=True))
    if psf is not None:
        light = signal.fftconvolve(dye, psf, "same")[inside]
    elif setup.true_pupil.microscope.is_matched:
        psf = bead_stack(setup, np.arange(-reach, reach + 1))
        glow = np.convolve(dye.mean(axis=(1, 2)), 1 - psf.sum(axis=(1, 2)))[reach:, None, None]
        light = signal.fftconvolve(dye, psf, "same")[inside] + glow[inside[0]]
    else:
        light = np.empty(setup.shape)
        for z in range(len(light)):
            psf = bead_stack(setup, z + margins[0] - np.arange(len(dye)), z - len(light) // 2)
            glow = dye.mean(axis=(1, 2)) @ (1 - psf.sum(axis=(1, 2)))
            light[z] = signal.fftconvolve(dye, psf, "valid", axes=(1, 2)).sum(axis=0) + glow
    return recorded(light * setup.peak / np.quantile(light, 0.999), rng), dye[inside]


def recorded(photons: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    electrons = rng.poisson(np.maximum(photons, 0) + GLOW) + rng.normal(0, READ_NOISE, photons.shape)
    return np.clip(np.rint(OFFSET + GAIN * electrons), 0, 65535).astype(np.uint16)


def calibration_of(optics: Optics) -> Calibration:
    """Return what a faultless run on these optics would leave, as far as restoring needs it."""
    pupil = pupil_of(optics)
    psf = pupil.psf(PsfAxis("z", -400, 400), 15, 1)
    known = calibration.FittedPupil(pupil, np.zeros(len(pupil.values)), sign_is_known=False)
    likelihood = Likelihood(Sensor(OFFSET, (GAIN * READ_NOISE) ** 2, GAIN))
    depth = calibration.Depth(psf, likelihood, known)
    return Calibration((Channel(psf, psf, likelihood, ((0, 0), (0, 0)), depth),), optics.pixel_nm)
