"""What a 3D PSF means to someone at the microscope."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...model import zernike
from ...model.alignment import Alignment
from ...model.calibration import Depth
from ...model.pupil import DEPTH, Pupil
from ...report import DepthSummary

NOTICEABLE = 0.1  # radians RMS, which cost 1% of the peak
_MASKED = "A phase mask was found. Aberrations can't be told from it, so none are listed."
_MEANINGS = {
    (5, 6): "Astigmatism is what tells z if you use a cylindrical lens. Without one, look for a bent dichroic.",
    (7, 8): "Coma points to a tilted coverslip or holder, or to a field far from the optical axis.",
    (9, 10): "Trefoil points to a mirror or dichroic that is clamped too hard.",
    (11,): "Spherical aberration points to the correction collar, the coverslip's thickness or the medium's index.",
}


def depth_summary(fitted: Depth, alignment: Alignment) -> tuple[DepthSummary, dict[str, float] | None]:
    """Return what the report says of a 3D PSF, and its aberrations by Noll's index where a plain pupil gives them."""
    depth = alignment.depth(fitted)
    z, optics, aberrations = depth.psf.axes[-1], depth.optics, None
    fields: dict[str, Any] = {
        "z_range_nm": (round(z.low, 1), round(z.high, 1)),
        "uncertainty_z_nm": round(depth.uncertainty_nm, 1),
        "scale_error": depth.scale_error,
        "precision": [[round(value, 1) for value in row] for row in depth.precision],
        "sign_of_z": "supplied" if optics is None else "index mismatch" if optics.sign_is_known else "convention",
    }
    if optics is not None and optics.pupil.mask is not None:  # which takes up any aberration
        fields |= {"mask_phase": np.angle(optics.pupil.factor()[::2, ::2]).round(1).tolist(), "findings": (_MASKED,)}
    elif optics is not None and fitted.optics is not None:
        strehl = fitted.optics.strehl  # of the pupil as it is, whichever way z is counted
        pupil, errors = optics.pupil, dict(zip(zernike.INDICES, optics.errors.tolist(), strict=False))
        aberrations = dict(zip(map(str, zernike.INDICES), pupil.values.round(4).tolist(), strict=False))
        fields |= {
            "aberration_errors": {str(noll): round(error, 4) for noll, error in errors.items()},
            "strehl": round(strehl[0], 3),
            "strehl_without_astigmatism": round(strehl[1], 3),
            "focus_height_nm": None if pupil.microscope.is_matched else round(1000 * float(pupil.values[DEPTH])),
            "findings": aberrations_in_words(pupil, errors),
        }
    return DepthSummary(**fields), aberrations


def aberrations_in_words(pupil: Pupil, errors: dict[int, float]) -> tuple[str, ...]:
    """Return a sentence that lists the clear aberrations, and one on the usual cause of each."""
    values = dict(zip(zernike.INDICES, pupil.values, strict=False))
    clear = {noll: value for noll, value in values.items() if abs(value) > max(NOTICEABLE / 2, 3 * errors[noll])}
    listed = [f"{zernike.name_of(noll)} {value:+.2f} ± {errors[noll]:.3f}" for noll, value in clear.items()]
    advice = [text for pair, text in _MEANINGS.items() if math.hypot(*(clear.get(n, 0) for n in pair)) > NOTICEABLE]
    uneven = ["They change over the field; these are its centre's."] if len(pupil.over_field) else []
    return f"Aberrations (radians RMS): {', '.join(listed) or 'none to speak of'}", *uneven, *advice
