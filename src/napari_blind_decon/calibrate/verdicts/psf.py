"""The PSF's error, and the verdict on it."""

from __future__ import annotations

from ...report import Judgement
from ..evidence import FEWEST_MOLECULES, Evidence
from .budget import WEIGHTS, Budget, Signs

USELESS = 0.4  # an estimate, beyond which no PSF is shown
UNRELATED = 0.8  # the distance between the PSFs of two halves of the movie that bear each other out in nothing
MORE_DATA = "Use more frames or a larger region."
SUPPLY = "A bead, or its z-stack, can be supplied as the PSF instead."
LOBES = (
    "The spots fall apart into lobes, as those of a double-helix or tetrapod PSF do, and each may be taken for a "
    "molecule. No mask was found that explains them. Use sparser frames, or give the mask or a z-stack of beads."
)
CAUSES = {
    "noise": f"The molecules are too few or too dim to show it well. {MORE_DATA}",
    "crowding": "The molecules overlap, and neighbours merge into one spot. Use later, sparser frames.",
    "haze": "Molecules far from the focus make a haze, and the nearer of them widen the average spot. "
    "Light a thinner layer, as with TIRF or HILO, or choose a thinner part of the cell.",
    "depth": "The molecules lie at many depths, and the blurred ones are hard to count. Choose a thinner part.",
    "unsettled": f"The solver and the located molecules disagree on it. {MORE_DATA}",
    "size": "Its light reaches the edge of its image. Raise the PSF size, or use larger frames.",
    "saturation": "Many molecules saturate the camera, which flattens their peaks. Use later frames, or less gain.",
    "clipping": "The dark pixels were cut off, and the PSF's faint rim with them. Open the camera's raw frames.",
    "lobes": LOBES,
    "supplied": "This movie's molecules don't look like the supplied PSF. It may be from another day, colour or depth, "
    "or from beads that are too large. Run without it, to recover the movie's own.",
}
_TELLING = {"crowding": 1.0, "haze": 0.2, "noise": 0.03, "saturation": 0.1, "lobes": 0.1}  # only for the wording
_STAYS_LIT = (
    "Nothing blinks: the spots stay lit and change smoothly, as in a z-stack or when the stage drifts. "
    "Use a movie of molecules that switch on and off. Its PSF then restores z-stacks."
)
# The paper's method fits no molecules, so it has no estimate. These are each measurement's limit and meaning.
_PAPER = {
    "halves": (0.2, f"The two halves of the movie give PSFs that differ by {{:.0%}}. {MORE_DATA}"),
    "negative": (0.05, "{:.0%} of the PSF came out negative, which light can't be. Use the camera method."),
    "clutter": (0.1, "The frames are not sparse (a typical pixel is {:.0%} of the RMS). On camera data, use the "
                "camera method; otherwise take more or larger steps."),
    "pedestal": (0.1, "{:.0%} of the PSF is a constant, from the camera's offset or haze. Use the camera method."),
}  # fmt: skip


def psf_signs(evidence: Evidence) -> Signs:
    seen = {name: value or 0.0 for name, value in vars(evidence).items()}
    halves, is_supplied = 0.5 if evidence.halves is None else evidence.halves, evidence.supplied_change is not None
    if evidence.refit_noise is None:
        return {"noise: no molecules": halves}
    if evidence.lobed:  # its shapes are what counts, and neither their average nor the solver's one image
        seen |= {"blur": 0.0, "spectrum": 0.0}
    is_kept = evidence.refit_unsettled is not None
    return {
        "noise": seen["refit_noise"],
        "noise: few": max(seen["molecules"], 1) ** -0.5,
        "crowding": seen["crowding"],
        "crowding: spectrum": seen["spectrum"] * seen["crowding"],
        "haze": seen["haze"],
        "haze: near": seen["blur"] * seen["haze"] ** 0.25,
        "depth": seen["blur"],
        "unsettled": seen["refit_unsettled"],
        "unsettled: start": seen["refit_change"] * is_kept,
        "unsettled: not kept": min(seen["refit_change"], halves) * (not is_kept),
        "unsettled: solver": seen["solver_change"],
        "unsettled: halves": halves * seen["spectrum"] * (not is_supplied),
        "size": seen["outskirts"],
        "saturation": seen["saturated"],
        "clipping": seen["clipped"],
        "lobes": (seen["doubling"] + seen["companions"]) / max(1, seen["crowding"]) * (not is_supplied),
        "supplied": max(seen["supplied_change"] ** 2 - seen["refit_noise"] ** 2, 0) ** 0.5,
    }


def psf_error_of(evidence: Evidence) -> float | None:
    """The estimated distance to the true PSF. None for the paper's method, and where nothing could be measured."""
    is_unknown = evidence.molecules is None or (evidence.kurtosis is None and evidence.supplied_change is None)
    return None if is_unknown else Budget.of("psf", psf_signs(evidence)).total


def width_error_of(psf_error: float | None) -> float | None:
    """As a share of the FWHM."""
    return None if psf_error is None else Budget.of("width", {"psf": psf_error, "always": 1}).total


def judge_psf(evidence: Evidence) -> Judgement:
    if evidence.nothing_blinks:
        method = " On camera data, use the camera method." if evidence.clutter is not None else ""
        return Judgement("failed", {"no blinking": (
            f"No blinking molecules were found: the deconvolved frames are no sparser than noise (kurtosis "
            f"{evidence.kurtosis:.1f}, where noise has 3). Check the channel, and use frames in which single "
            f"molecules switch on and off. {SUPPLY}{method}"
        )})  # fmt: skip
    if evidence.stays_lit:
        return Judgement("failed", {"stays lit": f"{_STAYS_LIT} {SUPPLY}"})
    if evidence.clutter is not None:
        return _judge_paper(evidence)
    error = psf_error_of(evidence)
    if evidence.changes_smoothly or (evidence.kurtosis is None and evidence.is_in_unison):
        return Judgement("doubtful", {"stays lit": f"The PSF can't be checked. {_STAYS_LIT}"})
    doubts = {}
    if error is not None and error > WEIGHTS["borders"]["psf"]:
        causes = [_behind(cause, evidence) for cause in Budget.of("psf", psf_signs(evidence)).causes]
        doubts = {"error": f"The PSF may be wrong by about {error:.0%}."} | {cause: CAUSES[cause] for cause in causes}
    if error is None or (evidence.molecules or 0) < FEWEST_MOLECULES:
        doubts["noise"] = f"Too few molecules stand clear of the noise to check the PSF on. {MORE_DATA}"
    if doubts:
        useless = USELESS / 2 if (evidence.halves or 0) > UNRELATED else USELESS
        return Judgement("failed" if evidence.kurtosis is not None and (error or 0) > useless else "doubtful", doubts)
    return Judgement(
        "reliable", {"error": f"The PSF's error is about {error:.1%}, by {evidence.molecules:,.0f} molecules."}
    )


def _behind(cause: str, evidence: Evidence) -> str:
    """A PSF that doesn't settle is a symptom. This names the condition that is most plainly behind it, if any is."""
    signs = psf_signs(evidence)
    plainness = {name: signs.get(name, 0) / level for name, level in _TELLING.items()} | {cause: 1.0}
    return max(plainness, key=plainness.__getitem__) if cause == "unsettled" else cause


def _judge_paper(evidence: Evidence) -> Judgement:
    seen = evidence.measured()
    doubts = {name: text.format(seen[name]) for name, (most, text) in _PAPER.items() if not seen.get(name, 0) <= most}
    if doubts:
        return Judgement("failed" if seen.get("halves", 0) > UNRELATED else "doubtful", doubts)
    return Judgement("reliable", {"halves": f"The movie's two halves agree to {evidence.halves:.1%}."})
