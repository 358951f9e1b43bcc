"""Reasons for the verdict on z, and notices on how z was fitted."""

from __future__ import annotations

from ..findings import Words
from .entry import AT_TIMES_TWICE, BEAD_FAULTS, Entry, inherited, words

OPTICS_NAMES = {
    "na": "the NA",
    "wavelength": "the wavelength",
    "immersion_index": "the immersion's index",
    "sample_index": "the specimen's index",
    "pixel_size": "the pixel size",
}
_LATER_FRAMES = "Use more frames, or later ones."


def _good_scale(error: float, per_index: float, is_supplied: bool) -> Words:
    scale = "agrees with the supplied PSF's" if is_supplied else "is good"
    details = ""
    if per_index:  # spots hardly show an index that is well above the NA
        details = f"That takes the specimen's index as right: an error of 0.05 adds {0.05 * per_index:.0%}."
    return words(f"The scale of z {scale} to about {error:.0%}.", details=details)


def _filled_in(setting: str, value: float, is_stated: bool) -> Words:
    return words(f"For z, {OPTICS_NAMES[setting]} is {value:g}, {'from the file' if is_stated else 'by default'}.")


ENTRIES: dict[str, Entry] = {
    "scale: good": _good_scale,
    "scale": words("The scale of z may be wrong by about {error:.0%}.", details=AT_TIMES_TWICE),
    "few: no z": words("Too few molecules stand clear of the others, so there is no z.", _LATER_FRAMES),
    "few": words("Too few molecules stand clear of the others to vouch for z.", _LATER_FRAMES),
    "ambiguous": words(
        "z can't be told: this PSF looks much the same above and below the focus.",
        "Record with a cylindrical lens, and with enough light.",
    ),
    "flat": words("z can't be told: the molecules lie in one plane.", "Record a specimen that has depth."),
    "optics": words(
        "The spots' sharpness doesn't suit the given optics.",
        "Check the NA, the wavelength and the pixel size.",
        details="Their finest detail (the band limit) is {band:.2f} times what those optics give, and the scale of z "
        "rests on the optics.",
    ),
    "index": words(
        "The spots suit another refractive index better.", "Check the specimen index and the immersion index."
    ),
    "noise": words(
        "The molecules show too little of how their shape changes with depth.",
        "Use more frames.",
        details="A thicker part of the specimen, or a stronger cylindrical lens, would show more.",
    ),
    "shrinking": words(
        "Dim, crowded or hazy molecules are fitted too near the middle depth.", "Use brighter or sparser frames."
    ),
    "misfit": words(
        "The spots differ by {misfit:.0%} from the best model of the optics.", "Supply a z-stack of beads as the PSF."
    ),
    "range": words(
        "{at_ends:.0%} of the molecules lie beyond the depths that the 3D PSF covers.",
        "Choose a thinner part of the specimen.",
    ),
    "supplied": words(
        "The supplied 3D PSF doesn't suit these molecules.",
        "Record the beads again, or fit z from the movie itself.",
        details="It may be from another day, colour or depth.",
    ),
    "index guessed": words(
        "The specimen's refractive index was taken to be water's.",
        "Give the specimen index: 1.33 for a buffer, or your mounting medium's.",
        details="The spots can't confirm it, and each 0.1 more stretches z by {stretch:.0%}.",
        flags="--sample-index",
    ),
    **{f"beads {fault}": entry for fault, entry in BEAD_FAULTS.items()},
    "calibration": inherited,
    "calibration: unjudged": words(
        "This calibration is from an earlier release, and doesn't say whether its z was reliable.",
        "Give the whole folder of its results, with report.json, or fit z again.",
    ),
    "needs optics": words(
        "This PSF's lobes can give z.",
        "For that, give the NA and the wavelength.",
        flags="--fit-z --na NA --wavelength NM",
    ),
    "filled in": _filled_in,
    "mask unused": words("For z, the given mask was not used: these molecules don't show its lobes."),
    "own focus": words(
        "The two colours are not registered in z.",
        details="Each one's z counts from its own focus, and may point the other way.",
    ),
}
