"""A scalar pupil, fitted to images of molecules at several depths. It needs no optical parameters."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from .measures import FWHM_PER_SIGMA, half_maximum

SAMPLES = 26  # across the pupil
FINE = 2  # samples of the light across a pixel
_LINE = (np.arange(SAMPLES) + 0.5) * 2 / SAMPLES - 1
_V, _U = np.meshgrid(_LINE, _LINE, indexing="ij")
_R2, _W = np.minimum(_U**2 + _V**2, 1), _U + 1j * _V
_EDGE = np.clip((1 - np.abs(_W)) * SAMPLES / 2 + 0.5, 0, 1)
# Astigmatism, coma, trefoil, secondary astigmatism and secondary coma, each along two directions; then spherical.
_PAIRS = (_W**2, _W * (3 * _R2 - 2), _W**3, _W**2 * (4 * _R2 - 3), _W * (10 * _R2**2 - 12 * _R2 + 3))
_ABERRATIONS = np.array([*(part for pair in _PAIRS for part in (pair.real, pair.imag)), 6 * _R2**2 - 6 * _R2 + 1])
# The parameters: four of the optics, the aberrations, and then five for each image.
CUTOFF, BLUR, APODISATION, STEEPNESS = range(4)
_ASTIGMATISM, _SPHERICAL, _SHARED = slice(4, 6), 3 + len(_ABERRATIONS), 4 + len(_ABERRATIONS)
DOWN, RIGHT, DEFOCUS, LIGHT, LEVEL = range(5)
FIRST_STEPS, MOST_STEPS = 8, 30


@dataclass(frozen=True)
class PupilFit:
    offsets: np.ndarray  # (y, x) of each molecule from its image's centre, in px
    unexplained: float  # share of the differences between the images that the pupil misses


def fit_pupil(images: np.ndarray, check: Callable[[], None]) -> PupilFit:
    """`images` are square and centred on a pixel. They are in order of depth, from one side or from the focus."""
    images = images / np.linalg.norm(images[len(images) // 2])

    def descend(start: np.ndarray, steps: int) -> optimize.OptimizeResult:
        def misfit(parameters: np.ndarray) -> np.ndarray:
            check()
            return (_drawn(parameters, images.shape[1])[0] - images).ravel()

        slopes = lambda parameters: _slopes(parameters, images.shape[1])  # noqa: E731
        return optimize.least_squares(misfit, start, slopes, method="lm", max_nfev=steps, ftol=1e-3, x_scale=1.0)

    best = min((descend(start, FIRST_STEPS) for start in _starts(images)), key=lambda answer: answer.cost)
    best = descend(best.x, MOST_STEPS)
    missed = best.fun.reshape(images.shape)
    unexplained = np.linalg.norm(missed - missed.mean(axis=0)) / (np.linalg.norm(images - images.mean(axis=0)) + 1e-30)
    tilts = best.x[_SHARED:].reshape(-1, 5)[:, [DOWN, RIGHT]]
    return PupilFit(tilts / (2 * np.pi * best.x[CUTOFF]), float(unexplained))


def _starts(images: np.ndarray) -> list[np.ndarray]:
    """The focus is at the sharpest image, and astigmatism lies along the difference between the two ends."""
    focus = int(images.max(axis=(1, 2)).argmax())
    sigma = max(np.mean(half_maximum(images[focus])[:2]) / FWHM_PER_SIGMA, 0.6)
    y, x = np.indices(images.shape[1:]) - images.shape[1] // 2
    turn = np.sum((images[-1] - images[0]) * (x + 1j * y) ** 2 * np.exp(-(x**2 + y**2) / (8 * sigma**2)))
    own = np.zeros((len(images), 5))
    own[:, LIGHT] = images.sum(axis=(1, 2))
    own[:, DEFOCUS] = 4 * (np.arange(len(images)) - focus) / max(focus, len(images) - 1 - focus)
    starts = []
    for astigmatism, spherical in ((1.8, 0.0), (0.3, 0.35), (0.3, -0.35)):
        shared = np.zeros(_SHARED)
        shared[[CUTOFF, BLUR, STEEPNESS, _SPHERICAL]] = (0.24 + 0.06 * astigmatism) / sigma, 0.45, 0.3, spherical
        shared[_ASTIGMATISM] = astigmatism * np.cos(np.angle(turn)), astigmatism * np.sin(np.angle(turn))
        starts.append(np.concatenate([shared, own.ravel()]))
    return starts


def _drawn(parameters: np.ndarray, size: int, *, slopes: bool = False) -> tuple[np.ndarray, np.ndarray | None]:
    """The images, and their slopes by the aberrations and then by each one's own tilts and defocus."""
    shared, own = parameters[:_SHARED], parameters[_SHARED:].reshape(-1, 5)
    # At a high aperture, defocus bends the rim of the wavefront more than a parabola does.
    phases = np.array([*_ABERRATIONS, _V, _U, _R2 + shared[STEEPNESS] * (_R2**3 - _R2)])
    amounts = np.hstack([np.tile(shared[4:], (len(own), 1)), own[:, :LIGHT]])
    amplitude = _EDGE * np.exp(-np.clip(shared[APODISATION], -3, 3) * _R2)
    pupils = (amplitude / np.linalg.norm(amplitude) * np.exp(1j * np.tensordot(amounts, phases, 1))).astype(
        np.complex64
    )
    fine = np.arange(-FINE * (size // 2 + 1), FINE * (size // 2 + 1) + 1) / FINE
    waves = (np.exp(-2j * np.pi * shared[CUTOFF] * np.outer(fine, _LINE))).astype(np.complex64)
    blur = np.exp(-0.5 * (np.arange(size)[:, None] - size // 2 - fine) ** 2 / (shared[BLUR] ** 2 + 0.06))
    blur = (blur / blur.sum(axis=1, keepdims=True) * 2 * shared[CUTOFF] / SAMPLES).astype(np.float32)
    fields, light = waves @ pupils @ waves.T, own[:, LIGHT, None, None]
    images = light * (blur @ np.abs(fields) ** 2 @ blur.T) + own[:, LEVEL, None, None]
    if not slopes:
        return images, None
    changes = waves @ (pupils[:, None] * phases.astype(np.float32)) @ waves.T
    return images, -2 * light[:, None] * (blur @ (fields[:, None].conj() * changes).imag.copy() @ blur.T)


def _slopes(parameters: np.ndarray, size: int) -> np.ndarray:
    images, by_phase = _drawn(parameters, size, slopes=True)
    assert by_phase is not None
    columns = np.zeros((len(parameters), *images.shape))
    for n, step in enumerate(1e-3 * np.eye(4, len(parameters))):
        columns[n] = (_drawn(parameters + step, size)[0] - images) / 1e-3
    columns[4:_SHARED] = by_phase[:, :-3].swapaxes(0, 1)
    for k, own in enumerate(parameters[_SHARED:].reshape(-1, 5)):
        rows = columns[_SHARED + 5 * k : _SHARED + 5 * k + 5, k]
        rows[:LIGHT], rows[LIGHT], rows[LEVEL] = by_phase[k, -3:], (images[k] - own[LEVEL]) / (own[LIGHT] or 1), 1
    return columns.reshape(len(parameters), -1).T
