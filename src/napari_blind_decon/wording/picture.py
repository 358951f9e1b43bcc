"""Reasons for the verdict on a restored picture or z-stack, and notices on its PSF."""

from __future__ import annotations

from ..findings import Words
from .entry import BEAD_FAULTS, RECALIBRATE, Entry, words

_LEFT_OVER = "{share:.0%} of its detail is left over, beyond the noise."
_PROCESSED = "This picture seems to be processed already."
_AS_BY = "as by deconvolving, denoising, resampling or subtracting a background."
_RAW_FILE = "Use the camera's own file."
_MISFIT = "The PSF doesn't explain this picture: {share:.0%} of "
_CHECK_STACK = "Check the pixel size, the wavelength, the z step and that both are of the same objective."
_GIVE_WAVELENGTH = {"remedy": "Give the picture's wavelength.", "flags": "--wavelength, or wavelength="}
_OWN_WAVELENGTH = "The picture's wavelength is unknown, and was taken to be the movie's"
_IN_FILE = "Save it in their file (in Fiji, Image ▸ Properties)."
_FLAWLESS = (
    "It assumes flawless optics, an NA of {na:g}, {wavelength:g} nm, and indices of {immersion:g} (immersion) and "
    "{specimen:g} (specimen)."
)


def _guessed_index(whose: str, setting: str) -> Words:
    return words(
        f"The {whose} refractive index was taken to be {{used:g}}, and {{other:g}} would give another picture.",
        f"Give the {whose} index.",
        flags=f"--{setting.replace('_', '-')}, or {setting}=",
    )


ENTRIES: dict[str, Entry] = {
    "fit": words("The PSF explains the picture.", details=_LEFT_OVER),
    "fit: learnt": words("The PSF was learnt from this stack, and explains it.", details=_LEFT_OVER),
    "processed: smoothed": words(_PROCESSED, _RAW_FILE, details=f"Its noise was smoothed, {_AS_BY}"),
    "processed: clipped": words(_PROCESSED, _RAW_FILE, details=f"Its dark parts are cut off at one value, {_AS_BY}"),
    "sectioned": words(
        "This stack has far less light from out of focus than the PSF makes.",
        "Give beads that were recorded the same way.",
        details="If it is confocal, from a light sheet or processed, a widefield PSF is wrong for it.",
    ),
    "misfit: picture": words(
        _MISFIT + "its detail is left over.",
        "Check the pixel size, the wavelength and that both are of the same objective.",
    ),
    "misfit: stack": words(_MISFIT + "its detail is left over.", _CHECK_STACK),
    "misfit: along z": words(_MISFIT + "how it changes along z is left over.", _CHECK_STACK),
    "other optics": words(
        "The stack's spots don't have the size that these optics give.",
        "Check the wavelength and the z step: about {wavelength:g} nm would suit them, or a step of {z_step:g} nm.",
        details="The stack can't tell which is wrong. Another NA, index or pixel size would look much the same.",
        flags="--wavelength and --z-step, or wavelength= and z_step=",
    ),
    "other aberrations": words(
        "The stack shows other aberrations than this PSF has.",
        "Learn the PSF from the stack itself.",
        flags="leave out --psf, or psf=",
    ),
    "coarse": words(
        "The z step of {step:g} nm is too coarse.",
        "Record with half that step, or less.",
        details="Dye between two planes is sharp in neither, and will look dimmer or wider than it is.",
    ),
    "few planes": words(
        "With only {planes} planes, most of the light comes from outside the stack.", "Record some more on each side."
    ),
    "saturated": words(
        "{share:.0%} of the pixels are saturated, and their true brightness is a guess.", "Record with less light."
    ),
    "psf": words("The PSF itself is doubtful.", RECALIBRATE, details="{doubt}"),
    "psf: along z": words(
        "How the PSF changes with z is doubtful.", "Fix that in the PSF's movie, and fit z again.", details="{doubt}"
    ),
    "objective": words(
        "The PSF is of an NA of {own:g}, but the picture of {picture:g}.", "Use a PSF from the picture's objective."
    ),
    "shallow": words(
        "The PSF covers only {depth_um:.1f} µm, and lacks the light from further out of focus.",
        "Give the folder of results in its place, or a deeper stack of beads.",
    ),
    **{f"beads {fault}": entry for fault, entry in BEAD_FAULTS.items()},
    # What had to be guessed. The fit can't check it, since too narrow a PSF explains any picture.
    "pixel size": words(
        "The picture's pixel size is unknown, and was taken to be the PSF's, {size:g} nm.",
        "Give the picture's pixel size.",
        flags="--pixel-size, or pixel_size=",
    ),
    "pixel size: movie's": words(
        "The movie's pixel size is unknown, and was taken to be the picture's.",
        "Run the movie again with it.",
        flags="--pixel-size",
    ),
    "beads' pixel size": words("The beads' pixel size is unknown, and was taken to be the picture's.", _IN_FILE),
    "beads' z step": words("The beads' z step is unknown, and was taken to be the picture's.", _IN_FILE),
    "wavelength": words(_OWN_WAVELENGTH + ", {wavelength:g} nm.", **_GIVE_WAVELENGTH),
    "wavelength: both": words(_OWN_WAVELENGTH + ".", **_GIVE_WAVELENGTH),
    "movie's wavelength": words(
        "The movie's wavelength is unknown, so its PSF may be of another colour than the picture.",
        "Run the movie again with it.",
        flags="--wavelength",
    ),
    "colours: one wavelength": words(
        "All channels got the PSF of one wavelength.",
        "Give each channel's wavelength.",
        flags="--wavelengths 460,520, or wavelengths='460, 520'",
    ),
    "colours: one PSF": words(
        "All channels got one PSF, which can't be computed for their colours.",
        "Give a movie's result as the PSF, or restore each channel with its own.",
        flags="--channel, or channel=",
    ),
    "immersion_index": _guessed_index("immersion's", "immersion_index"),
    "sample_index": _guessed_index("specimen's", "sample_index"),
    # Notices.
    "theoretical": words(
        "No PSF was given, so the theoretical one was used.",
        "A recovered PSF gives a truer picture.",
        details=_FLAWLESS,
    ),
    "theoretical: nothing shown": words(
        "This stack shows too little fine detail to learn its PSF from, so the theoretical one was used.",
        details=_FLAWLESS,
    ),
    "index shown: specimen": words(
        "Spherical aberration grows with depth, as in a specimen whose refractive index is about {index:.2f}."
    ),
    "index shown: immersion": words("The stack shows an immersion whose refractive index is {index:g}."),
    "other field": words("The picture is not of the movie's field, so it gets one PSF, and not the local ones."),
    "without lens": words("The picture was taken without the movie's cylindrical lens or mask, so that was left out."),
}
