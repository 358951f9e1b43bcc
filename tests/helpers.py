"""Scores against the truth, written apart from the product's own."""

from dataclasses import replace

import numpy as np
import tifffile
from scipy import spatial

from napari_blind_decon.io.reading.psf import of_calibration
from napari_blind_decon.simulate import Acquisition, Optics, simulate
from napari_blind_decon.simulate.still import calibration_of

# An asymmetric PSF on odd, unequal axes, so that a flip or a transposition can't pass.
SMALL = Acquisition(Optics(coma=0.6, astigmatism=0.3), frames=130, shape=(41, 53), density=0.4)
DEEP = Acquisition(Optics(aperture=1.2, coma=0.2, astigmatism=0.7), 200, (45, 57), 0.25, photons=4000, depth_nm=400)
OPTICS = {"na": 1.2, "wavelength": 670, "immersion_index": 1.518, "sample_index": 1.518}
UNEVEN = Acquisition(Optics(field_coma=0.6, field_astigmatism=0.6), 50, (128, 200), 0.25, filaments=False)

Z_BORDER = 0.042  # the error of z's scale beyond which z is doubtful: "borders" in the verdicts' weights.json
SCALE_CODES = {"scale", "noise", "shrinking", "misfit", "calibration"}  # that error, its usual causes and a saved one


def write_movie(path, movie, pixel_nm=100):
    resolution = (1000 / pixel_nm,) * 2
    tifffile.imwrite(path, movie, imagej=True, resolution=resolution, metadata={"axes": "TYX", "unit": "um"})
    return path


def centred_error(psf, truth):
    """Relative L2 error with centre on centre, so that a shift counts too."""
    half = max(len(psf), len(truth)) // 2
    a, b = (np.pad(p, half - len(p) // 2) / np.linalg.norm(p) for p in (psf, truth))
    return np.linalg.norm(a - b)


def drawn(molecules, shape, sigma=0.7):
    """Rows of (frame, y, x, photons) as narrow Gaussian spots."""
    frames = np.zeros(shape)
    for frame, y, x, photons in molecules:
        rows, columns = (
            np.exp(-0.5 * ((np.arange(n) - at) / sigma) ** 2) for n, at in zip(shape[1:], (y, x), strict=True)
        )
        frames[int(frame)] += photons * np.outer(rows, columns) / (2 * np.pi * sigma**2)
    return frames


def correlation(a, b):
    return np.corrcoef(a[..., 4:-4, 4:-4].ravel(), b[..., 4:-4, 4:-4].ravel())[0, 1]


def paired(table, molecules, reach=1.5):
    """Indices of found and true molecules that are each other's nearest in one frame, and the Jaccard index."""
    found = np.column_stack([table["frame"] * 100.0, table["y"], table["x"]])
    true = molecules[:, :3] * [100, 1, 1]
    distance, nearest = spatial.KDTree(true).query(found)
    mutual = (spatial.KDTree(found).query(true)[1][nearest] == np.arange(len(found))) & (distance < reach)
    return np.flatnonzero(mutual), nearest[mutual], mutual.sum() / (len(found) + len(true) - mutual.sum())


def hazy_movie(*, clears):
    """A movie under thick haze, whose second half may have none, and its true PSF."""
    clear = replace(SMALL, optics=Optics(coma=0.3), frames=128, depth_nm=200)
    hazy = replace(clear, haze=6, haze_from_nm=300, photons=4500)
    first, second = simulate(hazy, 1), simulate(clear if clears else hazy, 2)
    return np.concatenate([first.movie, second.movie]), second.psf


def noise_movie(shape=(100, 40, 40), seed=0):
    return np.random.default_rng(seed).poisson(50, shape).astype(np.uint16)


def is_sound(report):
    """Whether the PSF, the table and z of a 3D scene are all vouched for.

    Our pupil doesn't quite make these scenes' scalar optics, so the error of z's scale lies at the verdict's border.
    z may be doubtful only where that error is just beyond the border, and for no other reason.
    """
    verdicts, error = report.verdicts, report.depth.scale_error
    is_just_beyond = verdicts.z == "doubtful" and error >= Z_BORDER and codes(report, "z") <= SCALE_CODES
    is_z_sound = error < 0.04 and (verdicts.z == "reliable" or is_just_beyond)
    return verdicts.psf == "reliable" and verdicts.table == "reliable" and is_z_sound


def likeness(image, dye):
    return np.corrcoef(image.ravel(), dye.ravel())[0, 1]


def with_pupil(optics, **changes):
    """A PSF for `restore`, as a run on those optics would leave it."""
    return of_calibration(calibration_of(replace(optics, **changes)))


def write_stack(path, data, axes="ZYX", step_nm=150, **options):
    metadata = {"axes": axes, "unit": "um", **({"spacing": step_nm / 1000} if step_nm else {})}
    tifffile.imwrite(path, data, imagej=True, resolution=(10, 10), metadata=metadata, **options)
    return path


def codes(report, about):
    return {ground.code for ground in report.grounds if ground.about == about}


def reasons(report, about):
    return [ground.text for ground in report.grounds if ground.about == about]


def causes(findings):
    """Return the causes of the doubts among them."""
    return [finding.cause for finding in findings if finding.verdict == "doubtful"]
