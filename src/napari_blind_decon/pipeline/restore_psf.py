"""From whatever was given as the PSF to the one that suits a picture, with what the user should know of it."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..calibrate.verdicts.z import BEAD_FAULTS
from ..deconvolution.restore.psfs import HALF_DEPTH, Computed, Given, Local, PicturePsf, centre_of, faded, on_voxels
from ..errors import InputError
from ..io.reading.calibration import read_calibration
from ..io.reading.psf_file import read_psf
from ..io.reading.report import load_report
from ..io.saving.folder import REPORT
from ..model.bead_stack import SuppliedStack
from ..model.calibration import Calibration
from ..model.images.beads import FEWEST_PLANES, averaged_beads
from ..model.images.measures import rim_level
from ..model.psf import Psf
from ..model.pupil import DEPTH, Microscope, Pupil
from ..report import Report
from ..settings import Settings
from . import restore_guesses as guesses
from .calibration import is_calibration, psf_file
from .result import Result
from .source import supplied_psf, supplied_stack

MOST_PSF_PLANES = 1001
FINEST_PIXELS = 10  # of the picture across one of a 3D PSF's
SHALLOW = 0.25  # of its peak; a 3D PSF that is brighter at both ends lacks the light that has to be put back
FLAT_PSF = (
    "The PSF is 2D, but this is a z-stack. Recover a 3D one, with Fit 3D PSF in the main dock (--fit-z), "
    "or give a z-stack of beads. To sharpen each plane on its own, give the axes with T in place of Z."
)


@dataclass
class Suited:
    psf: PicturePsf
    wavelength_nm: float | None = None  # None where the PSF isn't made for a colour
    notices: list[str] = field(default_factory=list)
    doubts: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class KnownPsf:
    """One of a calibration, a stack and an image, or none for a flawless objective's."""

    calibration: Calibration | None = None
    stack: SuppliedStack | None = None
    image: Any = None  # a `SuppliedPsf` and its map
    report: Report | None = None
    files: tuple[Path, ...] = ()
    wavelength_nm: float | None = None  # of the movie, where it is known

    @classmethod
    def of(cls, psf: Any) -> KnownPsf:
        if psf is None or isinstance(psf, KnownPsf):
            return psf or cls()
        if isinstance(psf, Result):
            if psf.report.verdict == "failed":
                raise InputError("That run found no PSF. Choose another result.")
            products = psf.products()
            image = None if products.calibration else (supplied_psf(psf.psf), None)
            wavelength = psf.report.settings.wavelength or psf.analysis.movie.facts.get("wavelength")
            return cls(products.calibration, None, image, psf.report, tuple(products.inputs), wavelength)
        if not isinstance(psf := psf_file(psf, whole=True), str | os.PathLike):
            return cls(stack=stack) if (stack := supplied_stack(psf)) else cls(image=(supplied_psf(psf), None))
        path = Path(psf)
        report = load_report(path.with_name(REPORT)) if path.with_name(REPORT).is_file() else None
        report = report if report and path.name in report.files else None
        known = cls(report=report, files=(path,), wavelength_nm=report.settings.wavelength if report else None)
        if is_calibration(path):
            return replace(known, calibration=read_calibration(path))
        return replace(known, stack=stack) if (stack := supplied_stack(path)) else replace(known, image=read_psf(path))

    def suited(self, settings: Settings, shape: tuple[int, int, int]) -> Suited:
        """For a whole volume of that shape. The `settings` hold what the user and the file say of it."""
        channel = self.calibration.channels[0] if self.calibration else None
        if channel is not None and channel.optics is not None:
            suited = self._from_pupil(settings, shape)
        elif self.stack is not None:
            suited = _from_stack(self.stack, settings, shape[0])
        elif channel is not None and (planes := channel.psf.planes()) is not None and self.calibration is not None:
            stack = SuppliedStack(planes.images, self.calibration.pixel_size_nm, z_nm=planes.z_nm)
            suited = _from_stack(stack, settings, shape[0])
        elif channel is None and self.image is None:
            suited = _flawless(settings, shape[0])
        elif shape[0] > 1:
            raise InputError(FLAT_PSF)
        else:
            suited = self._from_image(settings, shape)
        if self.report is not None and (judged := self.report.on("psf"))[0] != "reliable":
            suited.doubts["psf"] = f"The PSF itself was judged {judged[0]}. {' '.join(judged[1][:1])}"
        elif self.report is not None and shape[0] > 1 and (judged := self.report.on("z"))[0] != "reliable":
            suited.doubts["psf"] = f"How the PSF changes with z was judged {judged[0]}. {' '.join(judged[1][:1])}"
        elif self.calibration and (standing := self.calibration.standing):
            along_z = standing.z.doubt if standing.z and shape[0] > 1 else None
            if doubt := standing.psf.doubt or along_z:
                suited.doubts["psf"] = doubt
        return suited

    def _from_pupil(self, settings: Settings, shape: tuple[int, int, int]) -> Suited:
        optics = self.calibration and self.calibration.channels[0].optics
        assert self.calibration and optics
        own, doubts = optics.pupil.microscope, {}
        notices: list[str] = []
        if settings.pixel_size is None:
            doubts["pixel size"] = guesses.PIXEL_SIZE.format(own.pixel_nm)
        if settings.wavelength is None:
            doubts["wavelength"] = guesses.WAVELENGTH.format(f", {own.wavelength_nm:g} nm")
        if settings.na and abs(settings.na / own.na - 1) > 0.02:
            doubts["objective"] = f"The PSF is of an NA of {own.na:g}, but the picture of {settings.na:g}. Use its own."
        pupil = optics.pupil.for_camera(settings.pixel_size or own.pixel_nm, settings.wavelength or own.wavelength_nm)
        pupil = replace(
            pupil, microscope=replace(pupil.microscope, sample_index=settings.sample_index or own.sample_index)
        )
        _check_sampling(pupil.microscope, settings.z_step if shape[0] > 1 else None)
        bounds = self._field(self.calibration.channels[0].psf, pupil.microscope.pixel_nm / own.pixel_nm, shape, notices)
        height, bounds = 1000 * float(pupil.values[DEPTH]), bounds if len(pupil.over_field) else None
        psf = Computed(pupil, shape[0], settings.z_step or 1, height, bounds, optics.sign_is_known)
        if settings.sample_index is None and self.report and "sample_index" in (self.report.automatic or ()):
            doubts |= guesses.index_doubts(psf, ["sample_index"])
        return Suited(psf, pupil.microscope.wavelength_nm, notices, doubts)

    def _from_image(self, settings: Settings, shape: tuple[int, int, int]) -> Suited:
        notices: list[str] = []
        size = self.calibration.pixel_size_nm if self.calibration else self.image[0].pixel_size_nm
        step = settings.pixel_size / size if size and settings.pixel_size else 1.0
        if self.calibration is not None:
            psf = self.calibration.channels[0].average
        elif self.image[1] is not None:
            psf = self.image[1].psf().centred()
        else:
            image, notes = self.image[0].prepared(settings.pixel_size or size)
            psf, step = Psf.rigid(image), 1.0  # it is on the picture's pixels now
            notices += [f"Supplied PSF: {note}" for note in notes]
        bounds = self._field(psf, step, shape, notices)
        wavelength = self.wavelength_nm
        if wavelength and settings.wavelength:  # diffraction widens a spot in proportion to the wavelength
            step *= wavelength / settings.wavelength
            wavelength = settings.wavelength
        local = Local(psf if bounds is None else psf.over(bounds), step, bounds is not None)
        return Suited(local, wavelength, notices, self._guesses_for_image(settings, size))

    def _guesses_for_image(self, settings: Settings, size: float | None) -> dict[str, str]:
        """Return the doubts. An image that states nothing, and comes from no movie, was made for this picture."""
        doubts, is_of_movie = {}, self.calibration is not None or bool(self.report and not self.report.restored)
        if size and settings.pixel_size is None:
            doubts["pixel size"] = guesses.PIXEL_SIZE.format(size)
        elif size is None and is_of_movie:
            doubts["pixel size"] = guesses.MOVIE_PIXEL_SIZE
        if is_of_movie and self.wavelength_nm is None:
            doubts["movie's wavelength"] = guesses.MOVIE_WAVELENGTH
        if is_of_movie and settings.wavelength is None:
            doubts["wavelength"] = guesses.WAVELENGTH.format(
                f", {self.wavelength_nm:g} nm" if self.wavelength_nm else ""
            )
        return doubts

    def _field(self, psf: Psf, step: float, shape: tuple[int, int, int], notices: list[str]) -> np.ndarray | None:
        """The PSF's bounds in the picture's pixels. None where it is even, or the picture is of another field."""
        if not psf.varies_over_field:
            return None
        corner = np.array(self.calibration.window)[:, 0] if self.calibration else np.zeros(2)
        bounds = (psf.bounds + corner + 0.5) / step - 0.5
        beyond = np.array(shape[1:]) / (bounds[1] + 0.5) - 1
        if np.all((beyond > -0.03) & ((beyond < 0.03) | corner.any())):
            return bounds
        notices.append("The picture is not of the movie's field, so it gets one PSF, and not the local ones.")
        return None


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


def _flawless(settings: Settings, planes: int) -> Suited:
    if not (settings.na and settings.wavelength and settings.pixel_size):
        lacking = [name for name in ("na", "wavelength", "pixel_size") if getattr(settings, name) is None]
        flags = " and ".join(f"--{name.replace('_', '-')}" for name in lacking)
        raise InputError(
            "Choose a PSF (--psf). Without one, a flawless objective's is computed, which needs the NA, the wavelength "
            f"and the pixel size: give them ({flags})."
        )
    immersion = settings.immersion_index or guesses.usual_immersions(settings.na)[0]
    if settings.na >= immersion:
        raise InputError(f"An NA of {settings.na:g} needs an immersion index above it, not {immersion:g}. Check both.")
    specimen = settings.sample_index or immersion
    microscope = Microscope(settings.na, settings.wavelength, immersion, specimen, settings.pixel_size)
    _check_sampling(microscope, settings.z_step if planes > 1 else None)
    notice = (
        f"No PSF was given, so this is a flawless objective's: NA {settings.na:g}, {settings.wavelength:g} nm, "
        f"immersion index {immersion:g}, specimen's {specimen:g}. A recovered PSF gives a truer picture."
    )
    psf = Computed(Pupil(microscope), planes, settings.z_step or 1, 1000.0, sign_is_known=True)
    guessed = [name for name in ("immersion_index", "sample_index") if getattr(settings, name) is None]
    return Suited(psf, settings.wavelength, [notice], guesses.index_doubts(psf, guessed))


def _from_stack(stack: SuppliedStack, settings: Settings, planes: int) -> Suited:
    images, notices, doubts = np.asarray(stack.images, np.float32), [], {}
    if len(images) < FEWEST_PLANES or not np.isfinite(images).all() or not np.ptp(images):
        raise InputError(f"A 3D PSF needs at least {FEWEST_PLANES} planes of a spot, with no NaN. Choose another.")
    if stack.z_nm is not None:  # ours, by a molecule's height
        images, step = images[::-1], float(stack.z_nm[1] - stack.z_nm[0])
    else:
        step = stack.step_nm or settings.z_step or 100.0
        if not _is_clean(images):
            beads = averaged_beads(images, step)
            images, doubts = beads.images, {f"beads {fault}": BEAD_FAULTS[fault] for fault in beads.faults}
            notices.append(f"Of {beads.found} bead(s) found, {beads.agreed} were whole and alike, and were averaged.")
            unknown = ["pixel size"] * (not stack.pixel_size_nm) + ["z step"] * (planes > 1 and not stack.step_nm)
            doubts |= {f"beads' {name}": guesses.BEAD_VOXELS.format(name) for name in unknown}
    if stack.pixel_size_nm and settings.pixel_size is None:
        doubts["pixel size"] = guesses.PIXEL_SIZE.format(stack.pixel_size_nm)
    if planes > 1 and settings.z_step:
        _check_z_step(settings.z_step, (len(images) - 1) * step)
    across = settings.pixel_size / stack.pixel_size_nm if stack.pixel_size_nm and settings.pixel_size else 1.0
    if across < 1 / FINEST_PIXELS:
        raise InputError(
            f"The picture's pixels are {1 / across:.3g} times finer than the PSF's, and the limit is {FINEST_PIXELS}. "
            "Check both pixel sizes."
        )
    if planes > 1 and min(images[0].max(), images[-1].max()) > SHALLOW * images.max():
        doubts["shallow"] = (
            f"The PSF covers only {(len(images) - 1) * step / 1000:.1f} µm, and lacks the light from further out of "
            "focus. Give the folder of results in its place, or a deeper stack of beads."
        )
    along = settings.z_step / step if planes > 1 and settings.z_step else 1.0
    image = on_voxels(images, np.array([along, across, across]))
    if image.shape[1] < 5:
        raise InputError("On the picture's pixels, the PSF is under 5 px wide. Check both pixel sizes.")
    return Suited(Given(faded(image if planes > 1 else image[[len(image) // 2]])), None, notices, doubts)


def _is_clean(images: np.ndarray) -> bool:
    """Whether this is one spot in the middle, with no background or noise, as programs compute it."""
    z, *centre = centre_of(images)
    is_central = np.all(np.abs(centre - np.array(images.shape[1:]) // 2) < 2)
    return bool(is_central and max(abs(rim_level(images[round(z)])), -10 * images.min()) < 2e-3 * images.max())
