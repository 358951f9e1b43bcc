"""From whatever was given as the PSF to the one that suits a picture, with what the user should know of it."""

from __future__ import annotations

import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..frames.restore.psfs import Computed, Given, Local, PicturePsf, centre_of, faded, on_voxels
from ..model.bead_stack import SuppliedStack
from ..model.calibration import Calibration
from ..model.psf import Psf
from ..model.pupil import DEPTH, Microscope, Pupil
from ..psf.beads import FEWEST_PLANES, averaged_beads
from ..psf.measures import rim_level
from ..reading.calibration import read_calibration
from ..reading.psf_file import read_psf
from ..recovery.verdicts.z import BEAD_FAULTS
from ..report import Report
from ..saving.folder import REPORT
from ..saving.reports import load_report
from ..settings import Settings
from .calibration import is_calibration, psf_file
from .result import Result
from .source import supplied_psf, supplied_stack

IMMERSIONS = {"air": (0.95, 1.0), "water": (1.27, 1.33), "oil": (1.7, 1.518)}  # the highest NA, and the index
SHALLOW = 0.25  # of its peak; a 3D PSF that is brighter at both ends lacks the light that has to be put back
FLAT_PSF = (
    "The PSF is 2D, but this is a z-stack. Recover a 3D one, with Fit 3D PSF in the main dock (--fit-z), "
    "or give a z-stack of beads. To sharpen each plane on its own, give the axes with T in place of Z."
)


@dataclass
class Suited:
    psf: PicturePsf
    wavelength_nm: float | None = None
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

    @classmethod
    def of(cls, psf: Any) -> KnownPsf:
        if psf is None or isinstance(psf, KnownPsf):
            return psf or cls()
        if isinstance(psf, Result):
            if psf.report.verdict == "failed":
                raise InputError("That run found no PSF. Choose another result.")
            products = psf.products()
            image = None if products.calibration else (supplied_psf(psf.psf), None)
            return cls(products.calibration, image=image, report=psf.report, files=tuple(products.inputs))
        if not isinstance(psf := psf_file(psf, whole=True), str | os.PathLike):
            return cls(stack=stack) if (stack := supplied_stack(psf)) else cls(image=(supplied_psf(psf), None))
        path = Path(psf)
        report = load_report(path.with_name(REPORT)) if path.with_name(REPORT).is_file() else None
        known = cls(report=report if report and path.name in report.files else None, files=(path,))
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
        return suited

    def _from_pupil(self, settings: Settings, shape: tuple[int, int, int]) -> Suited:
        optics = self.calibration and self.calibration.channels[0].optics
        assert self.calibration and optics
        own, notices, doubts = optics.pupil.microscope, [], {}
        if settings.pixel_size is None:
            notices.append(f"The picture's pixel size is unknown, and is taken to be the movie's, {own.pixel_nm:g} nm.")
        if settings.wavelength is None:
            notices.append(f"The picture's wavelength is taken to be the movie's, {own.wavelength_nm:g} nm.")
        if settings.na and abs(settings.na / own.na - 1) > 0.02:
            doubts["objective"] = f"The PSF is of an NA of {own.na:g}, but the picture of {settings.na:g}. Use its own."
        pupil = optics.pupil.for_camera(settings.pixel_size or own.pixel_nm, settings.wavelength or own.wavelength_nm)
        pupil = replace(
            pupil, microscope=replace(pupil.microscope, sample_index=settings.sample_index or own.sample_index)
        )
        _check_sampling(pupil.microscope)
        bounds = self._field(self.calibration.channels[0].psf, pupil.microscope.pixel_nm / own.pixel_nm, shape, notices)
        height, bounds = 1000 * float(pupil.values[DEPTH]), bounds if len(pupil.over_field) else None
        psf = Computed(pupil, shape[0], settings.z_step or 1, height, bounds, optics.sign_is_known)
        return Suited(psf, pupil.microscope.wavelength_nm, notices, doubts)

    def _from_image(self, settings: Settings, shape: tuple[int, int, int]) -> Suited:
        notices: list[str] = []
        if self.calibration is not None:
            psf, size = self.calibration.channels[0].average, self.calibration.pixel_size_nm
        elif self.image[1] is not None:
            psf, size = self.image[1].psf().centred(), self.image[0].pixel_size_nm
        else:
            image, notes = self.image[0].prepared(settings.pixel_size)
            return Suited(Given(image[None]), notices=[f"Supplied PSF: {note}" for note in notes])
        if not (size and settings.pixel_size):
            notices.append("The picture's or the PSF's pixel size is unknown, so both are taken to have the same.")
        if settings.wavelength:
            notices.append("A 2D PSF is of the movie's own colour. Only a 3D one is computed for another.")
        step = settings.pixel_size / size if size and settings.pixel_size else 1.0
        bounds = self._field(psf, step, shape, notices)
        return Suited(Local(psf if bounds is None else psf.over(bounds), step, bounds is not None), notices=notices)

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


def _check_sampling(microscope: Microscope) -> None:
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
    immersion = settings.immersion_index or next(index for most, index in IMMERSIONS.values() if settings.na <= most)
    if settings.na >= immersion:
        raise InputError(f"An NA of {settings.na:g} needs an immersion index above it, not {immersion:g}. Check both.")
    specimen = settings.sample_index or immersion
    microscope = Microscope(settings.na, settings.wavelength, immersion, specimen, settings.pixel_size)
    _check_sampling(microscope)
    notice = (
        f"No PSF was given, so this is a flawless objective's: NA {settings.na:g}, {settings.wavelength:g} nm, "
        f"immersion index {immersion:g}, specimen's {specimen:g}. A recovered PSF gives a truer picture."
    )
    psf = Computed(Pupil(microscope), planes, settings.z_step or 1, 1000.0, sign_is_known=True)
    return Suited(psf, settings.wavelength, [notice])


def _from_stack(stack: SuppliedStack, settings: Settings, planes: int) -> Suited:
    images, notices, doubts = np.asarray(stack.images, np.float32), [], {}
    if len(images) < FEWEST_PLANES or not np.isfinite(images).all() or not np.ptp(images):
        raise InputError(f"A 3D PSF needs at least {FEWEST_PLANES} planes of a spot, with no NaN. Choose another.")
    if stack.z_nm is not None:  # ours, by a molecule's height
        images, step = images[::-1], float(stack.z_nm[1] - stack.z_nm[0])
    else:
        step = stack.step_nm or settings.z_step or 100.0
        if planes > 1 and stack.step_nm is None:
            notices.append("The PSF's z step is unknown, and is taken to be the picture's.")
        if not _is_clean(images):
            beads = averaged_beads(images, step)
            images, doubts = beads.images, {f"beads {fault}": BEAD_FAULTS[fault] for fault in beads.faults}
            notices.append(f"Of {beads.found} bead(s) found, {beads.agreed} were whole and alike, and were averaged.")
    if not (stack.pixel_size_nm and settings.pixel_size):
        notices.append("The picture's or the PSF's pixel size is unknown, so both are taken to have the same.")
    across = settings.pixel_size / stack.pixel_size_nm if stack.pixel_size_nm and settings.pixel_size else 1.0
    if planes > 1 and min(images[0].max(), images[-1].max()) > SHALLOW * images.max():
        doubts["shallow"] = (
            f"The PSF covers only {(len(images) - 1) * step / 1000:.1f} µm, and lacks the light from further out of "
            "focus. Give the folder of results in its place, or a deeper stack of beads."
        )
    image = on_voxels(images, np.array([(settings.z_step or step) / step, across, across]))
    if image.shape[1] < 5:
        raise InputError("On the picture's pixels, the PSF is under 5 px wide. Check both pixel sizes.")
    return Suited(Given(faded(image if planes > 1 else image[[len(image) // 2]])), None, notices, doubts)


def _is_clean(images: np.ndarray) -> bool:
    """Whether this is one spot in the middle, with no background or noise, as programs compute it."""
    z, *centre = centre_of(images)
    is_central = np.all(np.abs(centre - np.array(images.shape[1:]) // 2) < 2)
    return bool(is_central and max(abs(rim_level(images[round(z)])), -10 * images.min()) < 2e-3 * images.max())
