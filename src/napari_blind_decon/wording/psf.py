"""Reasons for the verdict on a movie's PSF, and notices on a supplied one."""

from __future__ import annotations

from ..findings import Words
from .entry import BEAD_FAULTS, MORE_DATA, THINNER_LAYER, Entry, from_file, inherited, plain_number, words

_STACK_INSTEAD = "A z-stack gives its own PSF when it is deconvolved as one (blind-decon restore)."
_BEADS_INSTEAD = "A bead, or its z-stack, can be supplied as the PSF instead."
_NO_BLINKING = "No blinking molecules were found."
_STAYS_LIT = "the spots stay lit and change smoothly, as in a z-stack or when the stage drifts"
_USE_BLINKS = "Use a movie of molecules that switch on and off."
_CAMERA_METHOD = "On camera data, use the camera method."


def _local(says: str, next_time: str) -> Entry:
    """Return the entry of a doubt that a part of the movie might lift. Its remedy follows from trying the halves."""

    def entry(halves_tried: bool = False, setting: str = "", start: int = 0, stop: int = 0, error: float = 0) -> Words:
        if setting:
            remedy = f"Run on {setting} {start}:{stop}, which promise {error:.0%}."
            return words(says, remedy, flags=f"--{setting} {start}:{stop}")
        if halves_tried:
            details = f"No half of its frames or of its field does clearly better. {next_time}"
            return words(says, "This is the best that the movie gives.", details=details)
        return words(says, next_time)

    return entry


_REASONS: dict[str, Entry] = {
    "error: small": words("The PSF is good to about {error:.1%}.", details="It rests on {count:,.0f} localisations."),
    "error": words("The PSF may be wrong by about {error:.0%}."),
    "no blinking": words(
        _NO_BLINKING,
        "Check the channel, and use frames in which single molecules switch on and off.",
        details=f"The deconvolved frames look like noise. {_STACK_INSTEAD} {_BEADS_INSTEAD}",
    ),
    "no blinking: paper": words(_NO_BLINKING, _CAMERA_METHOD, details="The deconvolved frames look like noise."),
    "stays lit": words(f"Nothing blinks: {_STAYS_LIT}.", _USE_BLINKS, details=f"{_STACK_INSTEAD} {_BEADS_INSTEAD}"),
    "stays lit: unchecked": words(f"The PSF can't be checked, since {_STAYS_LIT}.", _USE_BLINKS),
    "noise": _local("The molecules are too few or too dim.", "Record more frames, or a larger region."),
    "noise: few": words("Too few molecules stand clear of the noise to check the PSF on.", MORE_DATA),
    "crowding": _local("The molecules overlap, and neighbours merge into one spot.", "Record with fewer lit at once."),
    "haze": _local("Haze from molecules far from the focus widens the PSF.", THINNER_LAYER),
    "unsettled": _local("The PSF's shape doesn't settle on one answer.", "Record more frames, or a larger region."),
    "size": words(
        "The PSF reaches the edge of its image.",
        "Raise the PSF size.",
        details="The PSF size is limited by the size of the frames.",
        flags="--psf-size",
    ),
    "saturation": _local("Many molecules saturate the camera, which flattens their peaks.", "Record with less gain."),
    "clipping": words(
        "The dark pixels were cut off, and the PSF's faint rings with them.", "Open the camera's raw frames."
    ),
    "lobes": words(
        "The spots fall apart into lobes that no phase mask explains.",
        "Use sparser frames.",
        details="A double-helix or tetrapod PSF does that, and each lobe may be taken for a molecule. The mask, or a "
        "z-stack of beads, can also be supplied.",
    ),
    "supplied": words(
        "This movie's molecules don't look like the supplied PSF.",
        "Run without it, to recover the movie's own.",
        details="It may be from another day, colour or depth, or from beads that are too large.",
    ),
    **{f"supplied: {fault}": entry for fault, entry in BEAD_FAULTS.items()},
    "calibration": inherited,
    # The paper's method fits no molecules, so it has no estimate of its error.
    "halves: agree": words("The movie's two halves agree to {share:.1%}."),
    "halves": words("The two halves of the movie give PSFs that differ by {share:.0%}.", MORE_DATA),
    "negative": words("{share:.0%} of the PSF came out negative, which light can't be.", "Use the camera method."),
    "clutter": words(
        "The frames are not sparse.",
        "On camera data, use the camera method; otherwise take more or larger steps.",
        details="A typical pixel is {share:.0%} as bright as the frames' RMS, and should be nearly dark.",
    ),
    "pedestal": words(
        "{share:.0%} of the PSF is a constant, from the camera's offset or haze.", "Use the camera method."
    ),
}

_NOTICES: dict[str, Entry] = {
    "file": from_file,
    "has lobes": words(
        "This PSF has lobes that turn or part with depth, as a double helix or a tetrapod does.",
        details="Each molecule is fitted with all its lobes. The 2D PSF is only their average, so the deconvolved "
        "frames mean little.",
    ),
    "unnamed": words("The PSF was supplied as an image.", "To repeat this run, supply it again."),
    "same field": words("The supplied PSF changes over the field, and holds only on the same part of the camera."),
    "same field: map": words(
        "The supplied PSF is a map of rows {rows} and columns {columns}.",
        details="It holds only if this movie was recorded on the same part of the camera.",
    ),
    "beads averaged": words("Of {found} bead(s) found, {agreed} were whole and alike, and were averaged."),
    "stage travel": words(
        "z is counted along the beads' stack, from its sharpest plane.",
        details="That is the stage's travel, which is opposite to a molecule's height, and longer where the "
        "specimen's index is below the immersion's.",
    ),
    "corrected: offset": lambda offset: words(
        f"An offset of {plain_number(offset)} was subtracted from the supplied PSF."
    ),
    "corrected: resampled": words("The supplied PSF was resampled from {own:.4g} nm to {wanted:.4g} nm pixels."),
    "corrected: own size": words("The supplied PSF's pixel size is unknown, and is taken to be the movie's."),
    "corrected: movie's size": words("The movie's pixel size is unknown, and is taken to be the supplied PSF's."),
    "corrected: corner": words(
        "The supplied PSF's peak was in the corner, as for an FFT, and was moved to the centre."
    ),
    "corrected: sign": words("The supplied PSF was negative, and its sign was flipped."),
    "corrected: centre": words(
        "The supplied PSF's peak was {y:+.2f} px (y) and {x:+.2f} px (x) off centre, and was centred."
    ),
    "corrected: shape": words("The supplied PSF was made {side} × {side} px from {rows} × {columns}."),
    "corrected: negative": words("Negative values in the supplied PSF were set to 0."),
    "corrected: sum": lambda total: words(f"The supplied PSF's sum was scaled from {plain_number(total)} to 1."),
}

ENTRIES = _REASONS | _NOTICES
