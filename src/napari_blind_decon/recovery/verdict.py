"""Whether to believe a PSF or a table, and why. The limits come from benchmarks/trust.py; see docs/trust.md."""

from __future__ import annotations

from ..report import Verdict
from ..table.evidence import TableEvidence
from .evidence import Evidence

NOISE_KURTOSIS = 4.0  # Gaussian noise has 3, and shot noise on a still image a little more
FEWEST_MOLECULES = 50
RELIABLE_ERROR, USELESS_ERROR = 0.085, 0.33  # estimates
MOST_CROWDING = 2.5  # close neighbours of a molecule; beyond this, a table misses about half of them
TOO_DENSE = "The molecules are too dense to localise well. Sharpen (--sharpen) works at any density."
Judgement = tuple[Verdict, tuple[str, ...]]

_MORE_DATA = "use more frames or a larger region"
_SPARSER = "use a sparser or brighter part of the movie"
_MEANINGS = {
    "halves": "The two halves of the movie give PSFs that differ by {:.0%}. There are too few molecules, or the focus "
    f"changed: {_MORE_DATA}, or a range of frames in which the focus holds.",
    "spectrum": "The PSF's spectrum differs from the blinking's by {:.0%}. Molecules overlap, or something other than "
    "single molecules changes: choose a sparser region, after the first bleaching.",
    "negative": "{:.0%} of the PSF came out negative, which light can't be. "
    "Choose a larger or sparser region, closer to focus.",
    "outskirts": "{:.0%} of the PSF lies at or beyond the edge of its image: raise the PSF size, or use larger frames.",
    "refit_change": f"The located molecules and the first PSF disagree by {{:.0%}}: {_SPARSER}.",
    "solver_change": f"The located molecules and the solver disagree about the PSF by {{:.0%}}: {_SPARSER}.",
    "refit_unsettled": "The PSF still changed by {:.0%} in the last refit: use a sparser part of the movie.",
    "refit_noise": f"Noise alone leaves an error of {{:.0%}}. Too few molecules, or too dim: {_MORE_DATA}.",
    "saturated": "{:.0%} of the molecules saturate the camera, which flattens their peaks: "
    "use later frames, or record with less gain.",
    "clutter": "The recovered frames are not sparse (a typical pixel is {:.0%} of the RMS). On camera data, use the "
    "camera method; otherwise take more or larger steps.",
    "pedestal": "{:.0%} of the PSF is a constant, from the camera's offset or haze: use the camera method.",
    "supplied_change": "This movie's molecules differ from the supplied PSF by {:.0%}: recover the PSF from the movie.",
}
_PAPER_LIMITS = {"halves": 0.2, "negative": 0.05, "clutter": 0.1, "pedestal": 0.1}
_TOO_FEW = f"Too few molecules stand clear of the noise to check the PSF on: {_MORE_DATA}."
_UNMODELLED = (
    "These spots can't be modelled: they fall apart into lobes, as those of a double-helix or tetrapod PSF do. "
    "Each lobe may be taken for a molecule. Use software made for that PSF, or molecules closer to focus."
)


def nothing_blinks(evidence: Evidence) -> bool:
    """Whether the filtered frames are no sparser than noise, and hardly any molecules were fitted."""
    sparse = evidence.kurtosis is None or evidence.kurtosis > NOISE_KURTOSIS
    return not sparse and (evidence.molecules or 0) < FEWEST_MOLECULES


def stays_lit(evidence: Evidence) -> bool:
    """Whether the solver found no PSF in spots that only change together."""
    return (evidence.unison or 0) > 0.85 and ((evidence.halves or 0) > 0.4 or (evidence.negative or 0) > 0.15)


def is_too_dense(evidence: Evidence) -> bool:
    return (evidence.crowding or 0) > MOST_CROWDING


def judge(evidence: Evidence) -> Judgement:
    """The verdict on a PSF, and its reasons in plain words, each with a remedy."""
    if nothing_blinks(evidence):
        return "failed", (
            f"No blinking molecules were found: the deconvolved frames are no sparser than noise (kurtosis "
            f"{evidence.kurtosis:.1f}, where noise has 3). Check the channel, and use frames in which single "
            "molecules switch on and off. A bead, or its z-stack, can be supplied as the PSF instead."
            + (" On camera data, use the camera method." if evidence.clutter is not None else ""),
        )
    if stays_lit(evidence):
        return "failed", (
            "Nothing blinks: the spots stay lit and change together, as beads do in a z-stack or when the stage "
            "drifts. Use a movie of molecules that switch on and off. "
            "A bead, or its z-stack, can be supplied as the PSF.",
        )
    error, values = evidence.error(), evidence.measured()
    doubts, failed = [], False
    if evidence.molecules is not None and evidence.molecules < FEWEST_MOLECULES:
        doubts.append(_TOO_FEW)
    if (evidence.doubling or 0) + (evidence.companions or 0) > 0.18 * max(1, evidence.crowding or 0):
        doubts.append(_UNMODELLED)
    if evidence.kurtosis is None:  # a supplied PSF
        names = [] if values.get("supplied_change", 0) <= 0.04 + values.get("refit_noise", 0) else ["supplied_change"]
    elif error is None:
        names = [name for name, most in _PAPER_LIMITS.items() if not values.get(name, 0) <= most]
        failed = values.get("halves", 0) > 0.8
    else:
        parts = evidence.error_parts()
        names = [name for name in sorted(parts, key=lambda name: -parts[name]) if not parts[name] < error / 2.5]
        names = [name for name in names if name in values and error > RELIABLE_ERROR]
        # Neither the other half of the movie nor the molecules bear out the solver.
        alone = values.get("halves", 0) + values.get("solver_change", 0) > 1.1
        failed = error > USELESS_ERROR or (alone and error > 0.14)
        if error > RELIABLE_ERROR:
            doubts.insert(0, f"The PSF may be wrong by about {error:.0%}.")
        if evidence.halves is None:
            doubts.append(f"Two halves of the movie couldn't be compared: {_MORE_DATA}.")
    doubts += [_MEANINGS[name].format(values[name]) for name in names]
    if doubts:
        return "failed" if failed else "doubtful", tuple(doubts)
    return "reliable", (_support(evidence),)


def judge_table(psf: Judgement, evidence: TableEvidence) -> Judgement:
    """The verdict on a table that was made with a PSF that got the verdict `psf`."""
    doubts = []
    if evidence.doubling > 0.08 * max(1, evidence.crowding):
        doubts.append(
            f"At least {evidence.doubling:.0%} of the table's rows are pieces of another molecule. "
            "Leave the refit on, so that shapes are learnt, or use a thinner region."
        )
    if evidence.crowding > 1 and evidence.faintness + 0.032 * evidence.crowding > 0.17:
        doubts.append(
            f"Molecules are too crowded to be told apart ({evidence.crowding:.1f} close neighbours each), so many are "
            "merged or missed. Use later frames, or Sharpen (--sharpen) in place of the table."
        )
    elif evidence.faintness + 0.032 * evidence.crowding > 0.17:
        doubts.append("Molecules are barely above the noise, so many are missed. Record with more light in each frame.")
    if evidence.lasting > 0.3:
        doubts.append(
            f"{evidence.lasting:.0%} of the table's rows are sources that stay lit, such as drifting beads. "
            "Choose a region without them."
        )
    if not doubts:
        return psf
    return "doubtful", (*(psf[1] if psf[0] != "reliable" else ["The PSF is reliable, but not the table."]), *doubts)


def _support(evidence: Evidence) -> str:
    parts = []
    if (error := evidence.error()) is not None:
        parts.append(f"the PSF's error is about {error:.1%}")
    elif evidence.halves is not None:
        parts.append(f"the movie's two halves agree to {evidence.halves:.1%}")
    if evidence.molecules is not None:
        parts.append(f"going by {evidence.molecules:,.0f} molecules")
    return f"All checks pass: {', '.join(parts)}."
