"""What a 3D PSF means to someone at the microscope, and whether to believe its z."""

from __future__ import annotations

import math

from ...model.pupil import Pupil
from ...psf import zernike
from .evidence import DepthEvidence

NOTICEABLE = 0.1  # radians RMS, which cost 1% of the peak
TOO_FEW = (
    "Too few molecules stand clear of the others to give a 3D PSF, so there is no z. Use more frames, or later ones."
)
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


def doubts(evidence: DepthEvidence) -> list[str]:
    """Reasons not to rely on z, each with a remedy. None where it is sound."""
    found = []
    if evidence.ambiguous > 0.25 or evidence.uncertainty_nm > 100:
        found.append(
            "z can't be told: this PSF looks much the same above and below the focus. "
            "Record with a cylindrical lens, and with enough light."
        )
    if evidence.flat:
        found.append("z can't be told: the molecules lie in one plane, which shows nothing of the PSF at other depths.")
    if abs(math.log(evidence.band)) > 0.08:
        found.append(
            f"The movie's band limit is {evidence.band:.2f} times what the NA, the wavelength and the pixel size give. "
            "Check all three, since the scale of z goes by them."
        )
    if evidence.misfit > 0.08:
        found.append(
            f"The molecules differ from the 3D PSF by {evidence.misfit:.0%}, so z may be distorted. "
            "Use a sparser part of the movie."
        )
    if evidence.at_ends > 0.1:
        found.append(f"{evidence.at_ends:.0%} of the molecules lie beyond the depths that the 3D PSF covers.")
    if evidence.spots < 100:
        found.append(f"The 3D PSF goes by only {evidence.spots} molecules. Use more frames or a larger region.")
    return found
