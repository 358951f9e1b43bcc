"""What a 3D PSF means to someone at the microscope."""

from __future__ import annotations

import math

from ...model import zernike
from ...model.pupil import Pupil

NOTICEABLE = 0.1  # radians RMS, which cost 1% of the peak
_MEANINGS = {
    (5, 6): "Astigmatism is what tells z if you use a cylindrical lens. Without one, look for a bent dichroic.",
    (7, 8): "Coma points to a tilted coverslip or holder, or to a field far from the optical axis.",
    (9, 10): "Trefoil points to a mirror or dichroic that is clamped too hard.",
    (11,): "Spherical aberration points to the correction collar, the coverslip's thickness or the medium's index.",
}


def findings(pupil: Pupil, errors: dict[int, float]) -> tuple[str, ...]:
    values = dict(zip(zernike.INDICES, pupil.values, strict=False))
    clear = {noll: value for noll, value in values.items() if abs(value) > max(NOTICEABLE / 2, 3 * errors[noll])}
    listed = [f"{zernike.name_of(noll)} {value:+.2f} ± {errors[noll]:.3f}" for noll, value in clear.items()]
    advice = [text for pair, text in _MEANINGS.items() if math.hypot(*(clear.get(n, 0) for n in pair)) > NOTICEABLE]
    uneven = ["They change over the field; these are its centre's."] if len(pupil.over_field) else []
    return f"Aberrations (radians RMS): {', '.join(listed) or 'none to speak of'}", *uneven, *advice
