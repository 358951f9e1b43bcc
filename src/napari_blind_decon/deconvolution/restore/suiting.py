"""From whatever was given as the PSF to the one that suits a picture, with what the user should know of it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ...errors import InputError
from ...findings import Finding, doubt, notice
from ...model.calibration import Channel, FittedPupil
from ...model.given import USUAL_STEP_NM, GivenPsf
from ...model.images.beads import averaged_beads
from ...model.images.measures import rim_level
from ...model.microscope import Microscope
from ...model.psf import Psf
from ...model.pupil import DEPTH, Pupil
from ...settings import Settings
from ...wording import text_of
from ...wording.z import OPTICS_NAMES
from . import guesses
from .psfs import HALF_DEPTH, Computed, Given, Local, PicturePsf, centre_of, faded, on_voxels

MOST_PSF_PLANES = 1001
FINEST_PIXELS = 10  # of the picture across one of a 3D PSF's
SHALLOW = 0.25  # of its peak; a 3D PSF that is brighter at both ends lacks the light that has to be put back
SAME_NA, SAME_FIELD = 0.02, 0.03  # the shares by which a picture's may differ from the movie's
FLAT_PSF = (
    "The PSF is 2D, but this is a z-stack. Recover a 3D one with Fit 3D PSF (--fit-z), give a z-stack of beads, or "
    "give no PSF, so that the stack's own is learnt. To sharpen each plane on its own, give the axes with T in "
    "place of Z."
)


Shape = tuple[int, int, int]


@dataclass
class Suited:
    """A PSF on a picture's voxels, with what had to be guessed or left out."""

    psf: PicturePsf
    wavelength_nm: float | None = None  # None where the PSF isn't made for a colour
    findings: list[Finding] = field(default_factory=list)
    learnt: FittedPupil | None = None  # where the PSF is the picture's own


def suited_psf(given: GivenPsf | None, settings: Settings, shape: Shape) -> Suited:
    """Return the PSF for a whole volume of that shape. The `settings` hold what the user and the file say of it."""
    if given is None:
        return theoretical_psf(settings, shape[0])
    channel = given.calibration.first if given.calibration else None
    depth = channel.depth if channel else None
    if channel and depth and depth.optics:
        suited = _from_pupil(given, channel, depth.optics, settings, shape)
    elif depth and (planes := depth.psf.planes()):
        suited = _from_stack(replace(given, stack=planes.images, z_nm=planes.z_nm), settings, shape[0])
    elif given.stack is not None:
        suited = _from_stack(given, settings, shape[0])
    elif shape[0] > 1:
        raise InputError(FLAT_PSF)
    else:
        suited = _from_image(given, settings, shape)
    inherited = [each for each in given.doubts if each.about == "psf" or shape[0] > 1]
    for first in inherited[:1]:
        code = "psf" if first.about == "psf" else "psf: along z"
        suited.findings.append(doubt("psf", code, doubt=first.figures.get("doubt") or text_of(first)))
    return suited


def _from_pupil(given: GivenPsf, channel: Channel, optics: FittedPupil, settings: Settings, shape: Shape) -> Suited:
    own, findings = optics.pupil.microscope, []
    if settings.pixel_size is None:
        findings.append(doubt("psf", "pixel size", size=own.pixel_nm))
    if settings.wavelength is None:
        findings.append(doubt("psf", "wavelength", wavelength=own.wavelength_nm))
    if settings.na and abs(settings.na / own.na - 1) > SAME_NA:
        findings.append(doubt("psf", "objective", own=own.na, picture=settings.na))
    pupil = optics.pupil.for_camera(settings.pixel_size or own.pixel_nm, settings.wavelength or own.wavelength_nm)
    pupil = replace(pupil, microscope=replace(pupil.microscope, sample_index=settings.sample_index or own.sample_index))
    _check_sampling(pupil.microscope, settings.z_step if shape[0] > 1 else None)
    bounds = _field(channel.fitting_psf, channel.corner, pupil.microscope.pixel_nm / own.pixel_nm, shape)
    if channel.fitting_psf.varies_over_field and bounds is None:
        findings.append(notice("psf", "other field"))
    height_nm, bounds = 1000 * float(pupil.values[DEPTH]), bounds if len(pupil.over_field) else None
    psf = Computed(pupil, shape[0], settings.z_step or 1, height_nm, bounds, optics.sign_is_known)
    if settings.sample_index is None and given.is_index_guessed:
        findings += guesses.index_doubts(psf, ["sample_index"])
    return Suited(psf, pupil.microscope.wavelength_nm, findings)


def _from_image(given: GivenPsf, settings: Settings, shape: Shape) -> Suited:
    size, corner, findings = given.pixel_size_nm, np.zeros(2), _guesses_for_image(given, settings)
    step = settings.pixel_size / size if size and settings.pixel_size else 1.0
    if given.calibration is not None:
        psf, corner = given.calibration.first.average, given.calibration.first.corner
    elif given.local is not None:
        psf = given.local.psf().centred()
    else:
        image, corrections = given.conformed(settings.pixel_size or size)
        psf, step = Psf.rigid(image), 1.0  # it is on the picture's pixels now
        findings += corrections
    bounds = _field(psf, corner, step, shape)
    if psf.varies_over_field and bounds is None:
        findings.append(notice("psf", "other field"))
    wavelength = given.wavelength_nm
    if wavelength and settings.wavelength:  # diffraction widens a spot in proportion to the wavelength
        step *= wavelength / settings.wavelength
        wavelength = settings.wavelength
    return Suited(Local(psf if bounds is None else psf.over(bounds), step, bounds is not None), wavelength, findings)


def _guesses_for_image(given: GivenPsf, settings: Settings) -> list[Finding]:
    """Return the doubts. An image that states nothing, and comes from no movie, was made for this picture."""
    doubts = []
    if given.pixel_size_nm and settings.pixel_size is None:
        doubts.append(doubt("psf", "pixel size", size=given.pixel_size_nm))
    if not given.is_of_movie:
        return doubts
    if given.pixel_size_nm is None:
        doubts.append(doubt("psf", "pixel size: movie's"))
    if given.wavelength_nm is None:
        doubts.append(doubt("psf", "movie's wavelength"))
    if settings.wavelength is None:
        code = "wavelength" if given.wavelength_nm else "wavelength: both"
        doubts.append(doubt("psf", code, wavelength=given.wavelength_nm))
    return doubts


def _field(psf: Psf, corner: np.ndarray, step: float, shape: Shape) -> np.ndarray | None:
    """Return the PSF's bounds in the picture's pixels, or None where it is even or the picture is of another field."""
    if not psf.varies_over_field:
        return None
    bounds = (psf.bounds + corner + 0.5) / step - 0.5
    beyond = np.array(shape[1:]) / (bounds[1] + 0.5) - 1
    return bounds if np.all((beyond > -SAME_FIELD) & ((beyond < SAME_FIELD) | corner.any())) else None


def _check_z_step(z_step: float, depth_nm: float) -> None:
    """Refuse a step that cuts a PSF of that depth into too many planes."""
    if z_step < (least := depth_nm / MOST_PSF_PLANES):
        raise InputError(
            f"A z step of {z_step:g} nm is too fine: the PSF may have {MOST_PSF_PLANES:,} planes, which here needs a "
            f"step of {math.ceil(least)} nm or more. The step is in nm. If it is {z_step:g} µm, give '{z_step:g} um'."
        )


def _check_sampling(microscope: Microscope, z_step: float | None) -> None:
    if z_step is not None:
        _check_z_step(z_step, 2 * HALF_DEPTH * microscope.axial_nm)
    if not 1 < microscope.airy_px < 30:
        raise InputError(
            f"These optics give a spot about {microscope.airy_px / 2:.2g} px wide, which can't be deconvolved. "
            "Check the NA, the wavelength and the pixel size."
        )


def theoretical_psf(settings: Settings, planes: int) -> Suited:
    """Return the PSF of a flawless objective with the optics in the `settings`."""
    if not (settings.na and settings.wavelength and settings.pixel_size):
        lacking = [name for name in ("na", "wavelength", "pixel_size") if getattr(settings, name) is None]
        flags = " and ".join(f"--{name.replace('_', '-')}" for name in lacking)
        raise InputError(
            f"With no PSF, the optics must be known: give {' and '.join(OPTICS_NAMES[name] for name in lacking)} "
            f"({flags}). Or choose a PSF (--psf)."
        )
    immersion = settings.immersion_index or guesses.usual_immersions(settings.na)[0]
    if settings.na >= immersion:
        raise InputError(f"An NA of {settings.na:g} needs an immersion index above it, not {immersion:g}. Check both.")
    specimen = settings.sample_index or immersion
    microscope = Microscope(settings.na, settings.wavelength, immersion, specimen, settings.pixel_size)
    _check_sampling(microscope, settings.z_step if planes > 1 else None)
    optics = {"na": settings.na, "wavelength": settings.wavelength, "immersion": immersion, "specimen": specimen}
    psf = Computed(Pupil(microscope), planes, settings.z_step or 1, 1000.0, sign_is_known=True)
    guessed = [name for name in ("immersion_index", "sample_index") if getattr(settings, name) is None]
    return Suited(
        psf, settings.wavelength, [notice("psf", "theoretical", **optics), *guesses.index_doubts(psf, guessed)]
    )


def _from_stack(stack: GivenPsf, settings: Settings, planes: int) -> Suited:
    images, findings = stack.checked_stack(), []
    if stack.z_nm is not None:  # ours, by a molecule's height
        images, step = images[::-1], float(stack.z_nm[1] - stack.z_nm[0])
    else:
        step = stack.z_step_nm or settings.z_step or USUAL_STEP_NM
        if not _is_clean(images):
            beads = averaged_beads(images, step)
            images = beads.images
            findings += [notice("psf", "beads averaged", found=beads.found, agreed=beads.agreed)]
            findings += [doubt("psf", f"beads {fault}") for fault in beads.faults]
            if not stack.pixel_size_nm:
                findings.append(doubt("psf", "beads' pixel size"))
            if planes > 1 and not stack.z_step_nm:
                findings.append(doubt("psf", "beads' z step"))
    if stack.pixel_size_nm and settings.pixel_size is None:
        findings.append(doubt("psf", "pixel size", size=stack.pixel_size_nm))
    if planes > 1 and settings.z_step:
        _check_z_step(settings.z_step, (len(images) - 1) * step)
    across = settings.pixel_size / stack.pixel_size_nm if stack.pixel_size_nm and settings.pixel_size else 1.0
    if across < 1 / FINEST_PIXELS:
        raise InputError(
            f"The picture's pixels are {1 / across:.3g} times finer than the PSF's, and the limit is {FINEST_PIXELS}. "
            "Check both pixel sizes."
        )
    if planes > 1 and min(images[0].max(), images[-1].max()) > SHALLOW * images.max():
        findings.append(doubt("psf", "shallow", depth_um=(len(images) - 1) * step / 1000))
    along = settings.z_step / step if planes > 1 and settings.z_step else 1.0
    image = on_voxels(images, np.array([along, across, across]))
    if image.shape[1] < 5:
        raise InputError("On the picture's pixels, the PSF is under 5 px wide. Check both pixel sizes.")
    return Suited(Given(faded(image if planes > 1 else image[[len(image) // 2]])), None, findings)


def _is_clean(images: np.ndarray) -> bool:
    """Return whether this is one spot in the middle, with no background or noise, as programs compute it."""
    z, *centre = centre_of(images)
    is_central = np.all(np.abs(centre - np.array(images.shape[1:]) // 2) < 2)
    return bool(is_central and max(abs(rim_level(images[round(z)])), -10 * images.min()) < 2e-3 * images.max())
