"""Reasons for the verdict on a table of localisations, and notices on it."""

from __future__ import annotations

from . import movie
from .entry import AT_TIMES_TWICE, MORE_DATA, THINNER_LAYER, Entry, from_file, words

_GIVE_GAIN = {"remedy": "Give the gain, if you need photon counts.", "flags": "--gain"}
_POSITIONS_HOLD = "The positions are not affected."
_INCOMPLETE = "The table is incomplete: about {missed:.0%} of the molecules are missed."
_TOO_FEW = "The table has {rows} localisations, too few to judge."
_EXCESS = "excess noise is {used:g}, but the movie's noise looks like {seen:g}."
_EXCESS_REST = {
    "remedy": "Give 2 for an EMCCD with its EM gain on, and 1 otherwise.",
    "details": "The photons may be off by a factor of 2.",
}
_OFFSET = "offset is {used:,.1f}, but this movie's must lie between {low:,.1f} and {high:,.1f}."
_OFFSET_REST = {
    "remedy": "Check the camera's settings, or leave it out.",
    "details": "So the table's background is wrong.",
}

_ROWS: dict[str, Entry] = {
    "false: few": words(
        "About {false:.1%} of the localisations are false, and {missed:.0%} of the molecules are missed."
    ),
    "false: few, incomplete": words("About {false:.1%} of the localisations are false."),
    "false": words("About {false:.0%} of the localisations may be false.", details=AT_TIMES_TWICE),
    "false: most": words("About {false:.0%} of the localisations may be false."),
    "unfinished": words(
        "The table is what following gave of frames {first:,} to {last:,}.",
        "Localise the finished movie.",
        details="Its drift is left in, a blink may be cut in two, and its false localisations aren't estimated.",
    ),
    "few": words(_TOO_FEW, MORE_DATA),
    "few: threshold": words(_TOO_FEW, "Lower the threshold."),
    "pieces": words(
        "Single molecules are split into several localisations.",
        "Choose a thinner or sparser region.",
        details="The PSF doesn't quite match their shape. The setting Refit to molecules must be on to learn it.",
    ),
    "haze": words(
        "Haze from out of focus is mistaken for molecules.",
        THINNER_LAYER,
        details="A higher threshold lets less of it through.",
    ),
    "background": words(
        "Light that doesn't blink is mistaken for molecules.",
        "Choose a region without it.",
        details="That may be beads, a bright structure or a changing glow. More frames help to tell it apart.",
    ),
    "short": words(
        "In {frames} frames, molecules can't be told from light that doesn't blink.",
        "Use {fewest} frames or more.",
    ),
    "crowding": words(
        _INCOMPLETE,
        "Use it for fine detail, and Sharpen for true brightness.",
        details="They are too crowded to be told apart, so crowded places look too dim. Later frames may be sparser.",
    ),
    "faint": words(
        _INCOMPLETE, "Record with more light in each frame.", details="They are barely above the noise or the haze."
    ),
    "threshold": words(_INCOMPLETE, "Lower the threshold."),
    "split": movie.ENTRIES["split"],
    "foreign": words(
        "This table is another program's, so it wasn't judged.", details="That would need its movie and its PSF."
    ),
}

_PHOTONS: dict[str, Entry] = {
    "gain: assumed": words(
        "The noise doesn't show the camera's gain, so the photons are only counts.",
        details=_POSITIONS_HOLD,
        **_GIVE_GAIN,
    ),
    "gain: clipped": words(
        "The photons may be off by half.",
        details=f"The movie's dark pixels were cut off, so its noise hardly shows the gain. {_POSITIONS_HOLD}",
        **_GIVE_GAIN,
    ),
    "gain: contradicted": words(
        "The gain was given as {used:.3g} counts per photon, but the movie's noise shows {seen:.3g}.",
        "Leave the gain empty, or, if yours is a data sheet's, type its unit: '{used:.3g} e/count', divided by any "
        "EM gain.",
        details="The table has {ratio:,.2f} times the photons that this gives.",
    ),
    "smoothed": words(
        "The photons may be {factor:.1f} times too many.",
        "Use the camera's raw frames, or give the gain.",
        details=f"Neighbouring pixels share their noise, as after denoising or resampling. {_POSITIONS_HOLD}",
        flags="--gain",
    ),
    "kind of camera": words(
        "If this camera is an EMCCD, the photons are half the true ones.",
        "Give the excess noise: 2 for an EMCCD, or else 1.",
        details=f"The noise doesn't show which kind of camera it is. {_POSITIONS_HOLD}",
        flags="--excess-noise",
    ),
    "excess noise: given": words("The given " + _EXCESS, **_EXCESS_REST),
    "excess noise: file": words("The file's " + _EXCESS, **_EXCESS_REST),
    "offset: given": words("The given " + _OFFSET, **_OFFSET_REST),
    "offset: dark movie": words("The dark movie's " + _OFFSET, **_OFFSET_REST),
}

_PLACES: dict[str, Entry] = {
    "drift": words(
        "Drift that can't be followed adds about {error_nm:.0f} nm to each localisation's error.",
        "Add beads to the specimen, or record a larger region.",
        details="Too few molecules return to the same places.",
    ),
    "no drift: still": words("No drift was found, so the localisations were left where they are."),
    "no drift: not measured": words(
        "Drift was not corrected.",
        MORE_DATA,
        details="The molecules of different times share too little structure, and there are no beads.",
    ),
    "not registered": words(
        "The two views are not registered, so don't measure between the colours.",
        "Give a picture of beads, or earlier results, under Register by.",
        details="They show different molecules, and fewer than three beads in both. Each colour stays in its own "
        "view's coordinates.",
        flags="--register-by",
    ),
    "other beads": words(
        "The given registration doesn't bring the two views' beads together.",
        "Record a new picture of beads.",
        details="A camera may have moved since. Don't measure between the colours, unless each bead shows in one "
        "view only.",
    ),
    "drift between": words(
        "The specimen drifts, and no bead shows in both files.",
        "Add beads to the specimen.",
        details="If they were recorded one after the other, the colours lie apart by the drift between them.",
    ),
}

_NOTICES: dict[str, Entry] = {
    "file": from_file,
    "zoom": words("The zoom is {most}, not {asked}, to keep the image within {side} px."),
    "beads": words("{count} source(s) that never blink were taken for beads, and left out of the table."),
    "counts": words("This table's intensities are in the camera's counts (ADU), and are filtered and saved as such."),
    "other length": words("{name} has {rows:,} rows, but was saved with {saved:,}."),
    "edited": words("{name} was edited, and is shown.", "For all the localisations that were fitted, open {fitted}."),
    "only kept": words("Only the localisations that passed linking and filtering are here, so those can't be undone."),
}

ENTRIES = _ROWS | _PHOTONS | _PLACES | _NOTICES
