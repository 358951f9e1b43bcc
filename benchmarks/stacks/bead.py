"""A real bead's stack: the pupil that restoring learns from it blind, beside one that is fitted to its planes."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import tifffile
from scipy import optimize

from napari_blind_decon import restore
from napari_blind_decon.model import zernike
from napari_blind_decon.model.microscope import Microscope
from napari_blind_decon.model.pupil import BLUR, PARAMETERS, ZERNIKES, Pupil

from ..common import print_table

RADIUS = 14  # px around the bead


def fitted_terms(stack: np.ndarray, microscope: Microscope, step_nm: float) -> tuple[np.ndarray, float]:
    """The Zernike terms and the blur's σ in px, by least squares with each plane's brightness and level free."""
    focus, row, column = np.unravel_index(stack.argmax(), stack.shape)
    planes = stack[:, row - RADIUS : row + RADIUS + 1, column - RADIUS : column + RADIUS + 1].reshape(len(stack), -1)
    weights = (planes - planes.min() + planes[0].var()) ** -0.5

    def misses(unknowns: np.ndarray) -> np.ndarray:
        values = np.zeros(PARAMETERS)
        values[ZERNIKES], values[BLUR] = unknowns[4:], unknowns[3] ** 2
        travel = (np.arange(len(stack)) - focus - unknowns[0]) * step_nm
        images = Pupil(microscope, values).through_focus(travel, 2 * RADIUS + 1, np.r_[unknowns[1:3], 0, 0, 0])
        design = np.stack([images.reshape(planes.shape), np.ones(planes.shape)], -1) * weights[..., None]
        seen = (planes * weights)[..., None]
        return (design @ (np.linalg.pinv(design) @ seen) - seen).ravel()

    start = np.r_[0.01, 0.01, 0.01, 0.3, np.full(len(zernike.INDICES), 0.01)]
    fit = optimize.least_squares(lambda moved: misses(moved - 1), start + 1, diff_step=2e-3, max_nfev=20)
    return fit.x[4:] - 1, abs(fit.x[3] - 1)


def compare(path: Path, na: float, wavelength: float, index: float, pixel_nm: float, step_nm: float) -> None:
    stack = tifffile.imread(path).astype(float)
    stated = {"na": na, "wavelength": wavelength, "immersion_index": index, "pixel_size": pixel_nm, "z_step": step_nm}
    (channel,) = restore(stack, **stated).report.restored
    terms, blur = fitted_terms(stack, Microscope(na, wavelength, index, index, pixel_nm), step_nm)
    blind, errors = (np.array(list(each.values())) for each in (channel.aberrations, channel.aberration_errors))
    rows = [
        [zernike.name_of(noll), f"{fitted:+.2f}", f"{own:+.2f} ± {error:.2f}"]
        for noll, fitted, own, error in zip(zernike.INDICES, terms, blind, errors, strict=True)
        if max(abs(fitted), abs(own)) >= 0.04
    ]
    print_table(["Term", "Fitted", "Blind"], [*rows, ["blur, nm", f"{blur * pixel_nm:.0f}", f"{channel.blur_nm:.0f}"]])
    print(f"Fitted: {np.linalg.norm(terms):.2f} rad RMS. The two differ by {np.linalg.norm(terms - blind):.2f}.")
