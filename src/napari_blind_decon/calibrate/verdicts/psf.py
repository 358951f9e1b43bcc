"""The PSF's error, and the verdict on it."""

from __future__ import annotations

from ...findings import Finding, Verdict, doubt, judged
from ..evidence import FEWEST_MOLECULES, Evidence
from .budget import WEIGHTS, Budget, Features

USELESS = 0.2  # an estimate, beyond which a PSF that nothing bears out isn't shown
SURE_MODULUS = 0.06  # its error by noise
UNRELATED = 0.8  # the distance between the PSFs of two halves of the movie that bear each other out in nothing
# The level at which each condition is plainly there. It only chooses which cause is named.
_TELLING = {"crowding": 1.0, "haze": 0.2, "noise": 0.03, "saturation": 0.1, "lobes": 0.1}
# The paper's method fits no molecules, so it has no estimate. These are the limits of what it does measure.
_PAPER_LIMITS = {"halves": 0.2, "negative": 0.05, "clutter": 0.1, "pedestal": 0.1}


def psf_features(evidence: Evidence) -> Features:
    seen = {name: value or 0.0 for name, value in vars(evidence).items()}
    halves, is_supplied = 0.5 if evidence.halves is None else evidence.halves, evidence.supplied_change is not None
    if evidence.refit_noise is None:
        return {"noise: no molecules": halves}
    if evidence.lobed:  # its shapes are what counts, and neither their average nor the solver's one image
        seen |= {"blur": 0.0, "spectrum": 0.0}
    return {
        "noise": seen["refit_noise"],
        "noise: few": max(seen["molecules"], 1) ** -0.5,
        "crowding": seen["crowding"],
        "crowding: spectrum": seen["spectrum"] * seen["crowding"],
        "haze": seen["haze"],
        "haze: near": (seen["wings"] * seen["blur"]) ** 0.5 * seen["haze"] ** 0.25 * (not is_supplied),
        "unsettled": seen["refit_unsettled"],
        "unsettled: not refitted": seen["unrefined"],
        "unsettled: halves": halves * seen["spectrum"] * seen["refit_noise"] ** 0.5 * (not is_supplied),
        "unsettled: spectrum": seen["spectrum"] * (not is_supplied),
        "unsettled: residual": max(seen["residual"] - 1, 0),
        "size": seen["outskirts"],
        "saturation": seen["saturated"],
        "clipping": seen["clipped"],
        "lobes": (seen["doubling"] + seen["companions"]) / max(1, seen["crowding"]) * (not is_supplied),
        "unsettled: mask": seen["lobed"] * seen["refit_unsettled"],
        "supplied": max(seen["supplied_change"] ** 2 - seen["refit_noise"] ** 2, 0) ** 0.5,
    }


def psf_error_of(evidence: Evidence) -> float | None:
    """Return the estimated distance to the true PSF, or None for the paper's method and where nothing was measured."""
    is_unknown = evidence.molecules is None or (evidence.kurtosis is None and evidence.supplied_change is None)
    return None if is_unknown else Budget.of("psf", psf_features(evidence)).total


def width_error_of(psf_error: float | None) -> float | None:
    """Return the error of the FWHM, as a share of it."""
    return None if psf_error is None else Budget.of("width", {"psf": psf_error, "always": 1}).total


def judge_psf(evidence: Evidence) -> list[Finding]:
    """Return the reasons for the verdict on a PSF."""
    is_paper = evidence.clutter is not None
    if evidence.nothing_blinks:
        return [judged("psf", "no blinking: paper" if is_paper else "no blinking", "failed")]
    if evidence.stays_lit:
        return [judged("psf", "stays lit", "failed")]
    if is_paper:
        return _judge_paper(evidence)
    if evidence.changes_smoothly or (evidence.kurtosis is None and evidence.is_in_unison):
        return [doubt("psf", "stays lit: unchecked")]
    error, doubts = psf_error_of(evidence), {}
    if error is not None and error > WEIGHTS["borders"]["psf"]:
        doubts["error"] = doubt("psf", "error", error=error)
        for symptom in Budget.of("psf", psf_features(evidence)).causes:
            cause = _behind(symptom, evidence)
            doubts[cause] = doubt("psf", cause)
    if error is None or (evidence.molecules or 0) < FEWEST_MOLECULES:
        doubts["noise"] = doubt("psf", "noise: few")
    if not doubts:
        return [judged("psf", "error: small", "reliable", error=error, count=evidence.molecules)]
    is_shown = evidence.kurtosis is None or not _is_useless(evidence, error or 0)
    verdict = "doubtful" if is_shown else "failed"
    return [each.changed(verdict=verdict) for each in doubts.values()]


def _is_useless(evidence: Evidence, error: float) -> bool:
    """Return whether neither the PSF's phase nor its modulus is known. With the second, it still has the right width.

    The halves are MGD's single images, which say nothing of a mask.
    """
    has_phase = evidence.lobed or (evidence.halves or 0) < UNRELATED
    has_modulus = (evidence.modulus_noise or 1) < SURE_MODULUS
    return error > USELESS and not has_phase and not has_modulus


def _behind(cause: str, evidence: Evidence) -> str:
    """A PSF that doesn't settle is a symptom. This names the condition that is most plainly behind it, if any is."""
    features = psf_features(evidence)
    plainness = {name: features.get(name, 0) / level for name, level in _TELLING.items()} | {cause: 1.0}
    return max(plainness, key=plainness.__getitem__) if cause == "unsettled" else cause


def _judge_paper(evidence: Evidence) -> list[Finding]:
    seen = evidence.measured()
    verdict: Verdict = "failed" if seen.get("halves", 0) > UNRELATED else "doubtful"
    beyond = [name for name, limit in _PAPER_LIMITS.items() if not seen.get(name, 0) <= limit]  # NaN is beyond too
    doubts = [judged("psf", name, verdict, share=seen[name]) for name in beyond]
    return doubts or [judged("psf", "halves: agree", "reliable", share=evidence.halves)]
