"""The error of z's scale, and the verdict on z."""

from __future__ import annotations

import math

from ...model.images.beads import Fault
from ...report import Judgement
from ..depth.evidence import DepthEvidence
from .budget import WEIGHTS, Budget, Signs

FEWEST_SPOTS = 100
MOST_AMBIGUOUS, MOST_UNCERTAINTY_NM = 0.25, 100
_CAUSES = {
    "optics": "The spots' band limit is {band:.2f} times what the NA, the wavelength and the pixel size give. "
    "Check all three, since the scale of z goes by them.",
    "index": "The spots suit another refractive index better. Check the specimen's and the immersion's.",
    "noise": "The molecules show too little of how their shape changes with depth. "
    "Use more frames, a thicker part of the specimen, or a stronger cylindrical lens.",
    "shrinking": "Dim, crowded or hazy molecules are drawn towards the middle depth. Use brighter or sparser frames.",
    "misfit": "The molecules differ from any smooth pupil's by {misfit:.0%}. Supply a z-stack of beads as the PSF.",
    "range": "{at_ends:.0%} of the molecules lie beyond the depths that the 3D PSF covers. Choose a thinner part.",
}
_SUPPLIED = (
    "The supplied 3D PSF doesn't suit these molecules. It may be from another day, colour or depth. "
    "Record the beads again, or fit z from the movie itself."
)
_GUESSED = (
    "The specimen's refractive index was taken to be water's, which the spots can't confirm. Each 0.1 more stretches z "
    "by {:.0%}. Give it as Specimen index (--sample-index): 1.33 for a buffer, or your mounting medium's."
)
BEAD_FAULTS: dict[Fault, str] = {
    "saturated": "The beads saturate the camera, which flattens the PSF. Record them with less light.",
    "cut": "Every bead lies at the edge of its stack, which cuts the PSF off. Record one in the middle.",
    "unlike": "The beads don't agree with each other, as when they clump. Record single ones, further apart.",
    "dim": "The beads are so dim that the PSF is noisy. Record more of them, or with more light.",
}


def scale_signs(seen: DepthEvidence) -> Signs:
    return {
        "optics": abs(math.log(max(seen.scale, 0.01))),
        "index": abs(math.log(max(seen.scale_by_index, 0.01))),
        "noise": seen.scale_noise,
        "shrinking": abs(seen.shrinking),
        "noise: spread": seen.uncertainty_nm / (seen.spread_nm + 1),
        "misfit": seen.misfit,
        "range": seen.at_ends,
    }


def scale_error_of(seen: DepthEvidence) -> float:
    return round(math.hypot(Budget.of("scale", scale_signs(seen)).total, seen.saved_error), 4)


def judge_z(seen: DepthEvidence | None, faults: tuple[Fault, ...] | None, *, is_index_guessed: bool) -> Judgement:
    """`faults` are those of a supplied PSF's beads, and None where the PSF was learnt."""
    doubts: dict[str, str] = {f"beads {fault}": BEAD_FAULTS[fault] for fault in faults or ()}
    if seen is None or seen.spots < FEWEST_SPOTS:
        lack = "so there is no z" if seen is None else "to vouch for z"
        doubts["few"] = f"Too few molecules stand clear of the others, {lack}. Use more frames, or later ones."
        return Judgement("doubtful", doubts)
    if seen.ambiguous > MOST_AMBIGUOUS or seen.uncertainty_nm > MOST_UNCERTAINTY_NM:
        doubts["ambiguous"] = (
            "z can't be told: this PSF looks much the same above and below the focus. "
            "Record with a cylindrical lens, and with enough light."
        )
    if seen.flat:
        doubts["flat"] = (
            "z can't be told: the molecules lie in one plane, which shows nothing of the PSF at other depths."
        )
    budget = Budget.of("scale", scale_signs(seen))
    if not doubts and budget.total > WEIGHTS["borders"]["scale"]:
        doubts["scale"] = f"The scale of z may be wrong by about {budget.total:.0%}, and at times by twice that."
        for cause in budget.causes:
            if faults is not None and cause in ("optics", "misfit"):
                doubts["supplied"] = _SUPPLIED
            else:
                doubts[cause] = _CAUSES[cause].format(**vars(seen))
    if is_index_guessed:
        doubts["index guessed"] = _GUESSED.format(0.1 * seen.per_index)
    if doubts:
        return Judgement("doubtful", doubts)
    scale = "is good" if faults is None else "agrees with the supplied PSF's"
    text = f"The scale of z {scale} to about {scale_error_of(seen):.0%}."
    if seen.per_index:  # spots hardly show an index that is well above the NA
        text += f" That takes the specimen's index as right: an error of 0.05 adds {0.05 * seen.per_index:.0%}."
    return Judgement("reliable", {"scale": text})
