"""Whether to believe a PSF. The limits come from benchmarks/trust.py, which docs/trust.md reports."""

from __future__ import annotations

from dataclasses import asdict, dataclass

from ..report import Verdict

NOISE_KURTOSIS = 4.0  # Gaussian noise has 3, and shot noise on a still image a little more


@dataclass(frozen=True)
class Evidence:
    """Measurements that bear on a PSF; None where one wasn't made. Distances are relative L2 errors."""

    kurtosis: float | None = None  # of the filtered frames
    halves: float | None = None  # distance between the PSFs of the movie's first and second half
    starts: float | None = None  # distance from the best start's PSF to the nearest other start's
    spectrum: float | None = None  # distance between the PSF's |F| and the movie's
    negative: float | None = None  # share of the PSF's norm that was negative before clipping
    outskirts: float | None = None  # share of its norm near the edge of its array, or cut off by it
    molecules: float | None = None  # how many were fitted
    refit_change: float | None = None  # distance between the PSF before and after refitting to them
    refit_unsettled: float | None = None  # size of the last round's correction
    refit_noise: float | None = None  # the error that noise leaves
    residual: float | None = None  # χ² per pixel on held-out frames
    saturated: float | None = None  # share of molecules
    clutter: float | None = None  # paper method: median magnitude of the frames over their RMS
    pedestal: float | None = None  # paper method: share of the PSF's norm that is a constant
    supplied_change: float | None = None  # how far the molecules would move a supplied PSF

    def measured(self) -> dict[str, float]:
        return {name: round(float(value), 5) for name, value in asdict(self).items() if value is not None}


_MORE_DATA = "use more frames or a larger region"
# evidence: its most in a reliable PSF, and what exceeding that means
_LIMITS = {
    "halves": (
        0.2,
        "The two halves of the movie give PSFs that differ by {:.0%}. There are too few molecules, or the focus "
        f"changed: {_MORE_DATA}, or a range of frames in which the focus holds.",
    ),
    "starts": (
        0.15,
        f"Two starts of the solver end {{:.0%}} apart, so the PSF's shape is ambiguous: {_MORE_DATA}, closer to focus.",
    ),
    "spectrum": (
        0.15,
        "The PSF's spectrum differs from the blinking's by {:.0%}. Spots vary in shape, or something other than "
        "single molecules changes: choose a thinner or sparser region, after the first bleaching.",
    ),
    "negative": (
        0.05,
        "{:.0%} of the PSF came out negative, which light can't be. "
        "Choose a larger or sparser region, closer to focus.",
    ),
    "outskirts": (
        0.06,
        "{:.0%} of the PSF lies at or beyond the edge of its image: raise the PSF size, or use larger frames.",
    ),
    "refit_change": (
        0.15,
        "The located molecules and the solver disagree about the PSF by {:.0%}: "
        "use a sparser or brighter part of the movie.",
    ),
    "refit_unsettled": (0.04, "The PSF still changed by {:.0%} in the last refit: use a sparser part of the movie."),
    "refit_noise": (0.08, f"Noise leaves an error of about {{:.0%}}. Too few molecules, or too dim: {_MORE_DATA}."),
    "residual": (
        2.0,
        "Molecules of this shape leave {:.1f} times the noise's variance unexplained. They overlap too much or "
        "vary in shape: use a sparser or thinner region.",
    ),
    "saturated": (
        0.1,
        "{:.0%} of the molecules saturate the camera, which flattens their peaks: "
        "use later frames, or record with less gain.",
    ),
    "clutter": (
        0.1,
        "The recovered frames are not sparse (a typical pixel is {:.0%} of the RMS). On camera data, use the "
        "camera method; otherwise take more or larger steps.",
    ),
    "pedestal": (0.1, "{:.0%} of the PSF is a constant, from the camera's offset or haze: use the camera method."),
    "supplied_change": (
        0.04,
        "This movie's molecules differ from the supplied PSF by at least {:.0%}: recover the PSF from the movie.",
    ),
}
FEWEST_MOLECULES = 100


def nothing_blinks(evidence: Evidence) -> bool:
    """Whether the filtered frames are no sparser than noise."""
    return evidence.kurtosis is not None and not evidence.kurtosis > NOISE_KURTOSIS


def judge(evidence: Evidence) -> tuple[Verdict, tuple[str, ...]]:
    """The verdict, and its reasons in plain words, each with a remedy."""
    if nothing_blinks(evidence):
        return "failed", (
            f"No blinking molecules were found: the deconvolved frames are no sparser than noise (kurtosis "
            f"{evidence.kurtosis:.1f}, where noise has 3). Check the channel, and use frames in which single "
            "molecules switch on and off."
            + (" On camera data, use the camera method." if evidence.clutter is not None else ""),
        )
    values = evidence.measured()
    doubts = [text.format(values[name]) for name, (most, text) in _LIMITS.items() if not values.get(name, 0) <= most]
    if evidence.molecules is not None and evidence.molecules < FEWEST_MOLECULES:
        doubts.insert(0, f"Too few molecules stand clear of the noise to check the PSF on: {_MORE_DATA}.")
    if evidence.halves is not None and evidence.halves > 0.8:
        return "failed", tuple(doubts)
    if doubts:
        return "doubtful", tuple(doubts)
    return "reliable", (_support(evidence),)


def _support(evidence: Evidence) -> str:
    parts = []
    if evidence.halves is not None:
        parts.append(f"the movie's two halves agree to {evidence.halves:.1%}")
    if evidence.starts is not None:
        parts.append(f"two starts agree to {evidence.starts:.1%}")
    if evidence.molecules is not None:
        parts.append(f"the PSF fits {evidence.molecules:,.0f} molecules")
    return f"All checks pass: {', '.join(parts)}."
