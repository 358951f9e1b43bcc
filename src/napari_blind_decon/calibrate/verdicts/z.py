"""The error of z's scale, and the verdict on z."""

from __future__ import annotations

import math
from collections.abc import Sequence

from ...findings import Finding, doubt, judged
from ..depth.evidence import DepthEvidence
from .budget import WEIGHTS, Budget, Features

FEWEST_SPOTS = 100
MOST_AMBIGUOUS, MOST_UNCERTAINTY_NM = 0.25, 100


def scale_features(seen: DepthEvidence) -> Features:
    return {
        "optics": abs(math.log(max(seen.scale, 0.01))),
        "index": abs(math.log(max(seen.scale_by_index, 0.01))),
        "noise": seen.scale_noise,
        "shrinking": abs(seen.shrinking),
        "noise: spread": seen.uncertainty_nm / (seen.spread_nm + 1),
        "misfit": seen.misfit,
        "misfit: mask": seen.scale_by_mask,
        "range": seen.at_ends,
    }


def scale_error_of(seen: DepthEvidence) -> float:
    return round(math.hypot(Budget.of("scale", scale_features(seen)).total, seen.saved_error), 4)


def judge_z(
    seen: DepthEvidence | None, bead_doubts: Sequence[Finding], *, is_supplied: bool, is_index_guessed: bool
) -> list[Finding]:
    """Return the reasons for the verdict on z. `seen` is None where no 3D PSF could be fitted."""
    doubts = list(bead_doubts)
    if seen is None or seen.spots < FEWEST_SPOTS:
        return [*doubts, doubt("z", "few: no z" if seen is None else "few")]
    if seen.ambiguous > MOST_AMBIGUOUS or seen.uncertainty_nm > MOST_UNCERTAINTY_NM:
        doubts.append(doubt("z", "ambiguous"))
    if seen.flat:
        doubts.append(doubt("z", "flat"))
    budget = Budget.of("scale", scale_features(seen))
    if not doubts and budget.total > WEIGHTS["borders"]["scale"]:
        doubts.append(doubt("z", "scale", error=budget.total))
        figures = {"band": seen.band, "misfit": seen.misfit, "at_ends": seen.at_ends}
        causes = ["supplied" if is_supplied and cause in ("optics", "misfit") else cause for cause in budget.causes]
        doubts += [doubt("z", cause, **figures) for cause in dict.fromkeys(causes)]
    if is_index_guessed:
        doubts.append(doubt("z", "index guessed", stretch=0.1 * seen.per_index))
    figures = {"error": scale_error_of(seen), "per_index": seen.per_index, "is_supplied": is_supplied}
    return doubts or [judged("z", "scale: good", "reliable", **figures)]
