"""A run's result, and what can be done to it without a new solve."""

from __future__ import annotations

import os
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ..calibrate.depth.estimate import DepthEstimate
from ..deconvolution.linear import FilteredStack, InverseFilter
from ..deconvolution.sharp.stacks import Sharpening
from ..errors import InputError
from ..io.saving.folder import Outputs, as_returned, save_folder
from ..io.saving.products import Products
from ..io.saving.sharp import SharpProducts
from ..model.calibration import Calibration
from ..model.images.align import matching, normalised, shifted
from ..model.images.measures import centroid_offset
from ..model.images.planes import PsfStack
from ..model.variation import PsfMap, local_image
from ..progress import Progress
from ..report import Report
from ..settings import Settings
from ..table.drift import NOT_MEASURED
from .analysis import Analysis
from .calibration import calibration_of
from .comparison import Comparison, compare
from .depth import OPTICS, fit_depth, judged, summarised, with_optics
from .job import OnProgress, ShouldStop, job
from .pairing import FIRST_ONLY, OWN_Z, Pairing, joint_depth, pairing_of, worse_of
from .sharpen import Sharp, check_sharpening, sharpening_of
from .source import origin, supplied_psf
from .standing import standing_of


@dataclass(frozen=True)
class Result:
    """The answer of `deconvolve`. It never changes: its methods return new results."""

    report: Report
    comparison: Comparison | None
    analysis: Analysis = field(repr=False)
    sharpening: Sharpening | None = field(default=None, repr=False)
    depth: DepthEstimate | None = field(default=None, repr=False)
    second: Result | None = field(default=None, repr=False)  # of two views
    pairing: Pairing = field(default_factory=Pairing, repr=False)

    @cached_property
    def psf(self) -> np.ndarray:
        """Float32, oriented as a molecule looks on the camera, and moved and flipped as the settings say."""
        return self._aligned_image(self.analysis.estimate.psf.image())

    def psf_at(self, y: float, x: float) -> np.ndarray:
        """The PSF at one place, with the conventions of `psf`. It equals `psf` where the field is even.

        Args:
            y: The row of the whole movie, also where only some rows were chosen.
            x: The column, likewise.
        """
        if not np.isfinite([y, x]).all():
            raise InputError(f"({y}, {x}) is no place in the movie. Give a row and a column, in pixels.")
        _, top, left = origin(self.report.settings)
        return self._aligned_image(local_image(self.analysis.estimate.psf, y - top, x - left))

    @cached_property
    def psf_map(self) -> PsfMap | None:
        """The local PSFs, aligned and in the whole movie's pixels. None where the field is even."""
        if not self.analysis.estimate.psf.varies_over_field:
            return None
        local = PsfMap.of(self.analysis.estimate.psf).moved(*origin(self.report.settings)[1:])
        return replace(local, images=np.array([list(map(self._aligned_image, row)) for row in local.images]))

    @cached_property
    def psf_3d(self) -> PsfStack | None:
        """The field's centre at each depth, with `images` and their `z_nm`, as it is aligned. None without z."""
        if self.depth is None or (planes := self.depth.psf.planes()) is None:
            return None
        settings = self.report.settings
        planes = planes.aligned(settings.shift_z, settings.flip_z)
        if any(move := (settings.shift_y, settings.shift_x)):
            moved = np.maximum([shifted(image, move) for image in planes.images], 0)
            planes = replace(planes, images=moved.astype(np.float32))
        return replace(planes, images=-planes.images) if settings.flip else planes

    def _aligned_image(self, psf: np.ndarray) -> np.ndarray:
        inverse = self._inverse
        if any(inverse.shift):
            psf = shifted(psf, inverse.shift, circular=inverse.psf.periodic)
            psf = psf.astype(np.float32) if inverse.psf.periodic else normalised(psf)
        return -psf if inverse.flip else psf

    @cached_property
    def frames(self) -> FilteredStack:
        """The deconvolved frames, float32 (N, Y, X) in counts above background. They are computed when indexed."""
        return FilteredStack(
            self.analysis.movie, None if self._inverse.psf.periodic else self.analysis.surveyed, self._inverse
        )

    @cached_property
    def sharp(self) -> Sharp | None:
        """The sharp frames, if they were asked for."""
        return Sharp(self.sharpening, self.report.settings) if self.sharpening else None

    @property
    def _inverse(self) -> InverseFilter:
        estimate, settings = self.analysis.estimate, self.report.settings
        return InverseFilter(
            estimate.psf, estimate.noise_to_signal, (settings.shift_y, settings.shift_x), settings.flip
        )

    def mean(self, *, on_progress: OnProgress = None, should_stop: ShouldStop = None) -> np.ndarray:
        """The time average of the frames. The movie is read through once, whatever is aligned later.

        Args:
            on_progress: Called with each `Update`.
            should_stop: Polled from any thread. A true answer raises `Cancelled`.
        """
        if self.analysis.mean.count < len(self.frames):
            with job(on_progress, should_stop) as progress:
                self.analysis.mean.extend(self.frames, progress)
        return self.frames.filter(self.analysis.mean.unfiltered())

    def aligned(
        self,
        shift_y: float = 0.0,
        shift_x: float = 0.0,
        flip: bool = False,
        *,
        centre: Literal["peak", "centroid"] = "peak",
        align_to: Any = None,
        shift_z: float = 0.0,
        flip_z: bool = False,
    ) -> Result:
        """With the PSF moved and flipped, and the frames the opposite way, so that PSF ⊛ frames stays the same.

        Earlier alignments don't count, so `aligned()` resets.

        Args:
            shift_y: Pixels by which the PSF moves down, after it is centred or matched.
            shift_x: Pixels by which it moves right.
            flip: Whether to negate the PSF and the frames.
            centre: The point of the PSF that is first put on its centre pixel.
            align_to: A PSF, as an array or a TIFF file, whose shift and sign are matched in place of centring.
            shift_z: Nanometres that are added to the z of the 3D PSF and of the molecules.
            flip_z: Whether to swap up and down, before that shift.
        """
        psf, settings = self.analysis.estimate.psf.image(), self.report.settings.changed(shift_z=shift_z, flip_z=flip_z)
        settings.changed(shift_y=shift_y, shift_x=shift_x, flip=flip, centre=centre)  # refuses bad arguments
        base, negative = -centroid_offset(psf) if centre == "centroid" else np.zeros(2), False
        if align_to is not None:
            self.analysis.protect(align_to)
            reference = supplied_psf(align_to).at_pixel_size(settings.pixel_size)[0]
            base, negative = matching(psf, reference)
        down, right = (base.round(3) + np.array([shift_y, shift_x])).tolist()
        resolved = settings.changed(shift_y=down, shift_x=right, flip=flip != negative, centre="peak", align_to=None)
        return replace(self, report=summarised(self.report.changed(settings=resolved), self.depth))

    def with_z(
        self,
        na: float | None = None,
        wavelength: float | None = None,
        *,
        immersion_index: float | None = None,
        sample_index: float | None = None,
        mask: str | os.PathLike[str] | None = None,
        on_progress: OnProgress = None,
        should_stop: ShouldStop = None,
    ) -> Result:
        """With `psf_3d` and the aberrations, as the setting `fit_z` gives them.

        Args:
            na: The objective's numerical aperture. By default, the file's.
            wavelength: Of the emitted light, in nm. By default, the file's.
            immersion_index: By default the file's, or else oil's.
            sample_index: By default, water's.
            mask: A phase mask to start from, as the setting takes it.
            on_progress: Called with each `Update`.
            should_stop: Polled from any thread. A true answer raises `Cancelled`.
        """
        self._check_found("no 3D one can be fitted")
        indices = {"immersion_index": immersion_index, "sample_index": sample_index}
        settings = self.report.settings.changed(na=na, wavelength=wavelength, mask=mask, **indices)
        with job(on_progress, should_stop) as progress:
            return self.with_depth(settings, progress)

    def with_depth(self, settings: Settings, progress: Progress) -> Result:
        if self.second is None or not self.pairing.same_blinks:
            depth, report = fit_depth(self.analysis, self.report, settings, progress)
            optics = settings.model_dump(include={*OPTICS, "mask"})
            second = self.second and self.second.with_depth(self.second.report.settings.changed(**optics), progress)
            if second:
                report = worse_of(report, second.report, "z")
                report = report.changed(notices=tuple(dict.fromkeys((*report.notices, OWN_Z))))
            return replace(self, depth=depth, report=summarised(report, depth), second=second)
        microscope, report = with_optics(self.report, settings, self.analysis.movie)
        joint = joint_depth([self.analysis, self.second.analysis], self.pairing, microscope, progress)
        depth = joint.depths[0] if joint else None
        result = replace(self, depth=depth, report=summarised(judged(report, self.analysis, depth), depth))
        if joint is None:
            return result
        pairing = replace(self.pairing, view_map=joint.view_map, apart_nm=joint.apart_nm)
        return replace(result, second=replace(self.second, depth=joint.depths[1])).registered(pairing)

    def paired(self, second: Result, progress: Progress) -> Result:
        """With another view, which is registered if it can be by now."""
        views, parts = [self.analysis, second.analysis], [self.report.settings, second.report.settings]
        self.analysis.inputs |= second.analysis.inputs
        self.analysis.protect(parts[0].register_by)
        notices = [f"Second view: {notice}" for notice in second.report.notices if notice not in self.report.notices]
        report = worse_of(self.report, second.report, "psf").changed(
            notices=(*self.report.notices, *notices, FIRST_ONLY)
        )
        return replace(self, report=report, second=second).registered(pairing_of(views, parts, progress))

    def registered(self, pairing: Pairing) -> Result:
        assert self.second is not None
        summary = pairing.summary(self.second.report.psf, self.report.settings.pixel_size)
        return replace(self, pairing=pairing, report=self.report.changed(registration=summary))

    def _check_found(self, consequence: str) -> None:
        if self.report.verdict == "failed":
            raise InputError(f"No PSF was found, so {consequence}. See the report's reasons, or supply a PSF.")

    def compared_with(
        self,
        psf: Any = "recovered",
        *,
        fista_weight: float | None = None,
        fista_iterations: int | None = None,
        on_progress: OnProgress = None,
        should_stop: ShouldStop = None,
    ) -> Result:
        """With a FISTA `comparison`, and its scores in `report.fista`.

        Args:
            psf: "recovered", "gaussian" for the one that fits best, a FWHM such as "300nm" or "2.8px", or an image
                or a z-stack of beads, as an array or a file.
            fista_weight: λ, as a multiple of the value that the noise suggests. By default, the settings'.
            fista_iterations: The most steps on a frame. By default, the settings'.
            on_progress: Called with each `Update`.
            should_stop: Polled from any thread. A true answer raises `Cancelled`.
        """
        given = {"fista_weight": fista_weight, "fista_iterations": fista_iterations}
        settings = self.report.settings.changed(**{name: value for name, value in given.items() if value is not None})
        analysis = self.analysis
        with job(on_progress, should_stop) as progress:
            camera = analysis.camera(progress)
            comparison, summary, settings = compare(
                analysis.movie, camera, analysis.estimate.psf.compact(), psf, settings, progress
            )
        analysis.protect(psf)
        return replace(self, comparison=comparison, report=self.report.changed(fista=summary, settings=settings))

    def sharpened(
        self,
        factor: int = 3,
        *,
        sharp_window: int | None = None,
        sharp_steps: int | None = None,
        correct_drift: bool | None = None,
        on_progress: OnProgress = None,
        should_stop: ShouldStop = None,
    ) -> Result:
        """With `sharp` frames.

        Args:
            factor: How many of their pixels lie across one camera pixel.
            sharp_window: How many frames each average of the saved time lapse has. By default, none is saved.
            sharp_steps: The steps that each frame gets. By default, the data decide.
            correct_drift: Whether to take the drift out of the averages. By default, where it is clearly measured.
            on_progress: Called with each `Update`.
            should_stop: Polled from any thread. A true answer raises `Cancelled`.
        """
        self._check_found("nothing can be sharpened")
        settings = self.report.settings.changed(
            sharpen=factor or 0, sharp_window=sharp_window, sharp_steps=sharp_steps, correct_drift=correct_drift
        )
        if self.sharpening and self.report.settings.changed(sharp_window=sharp_window) == settings:
            check_sharpening(settings, self.frames.shape)  # what has been averaged is kept
            return replace(self, report=self.report.changed(settings=settings))
        with job(on_progress, should_stop) as progress:
            sharpening, notices = sharpening_of(self.analysis, settings, progress)
        notices[:0] = [notice for notice in self.report.notices if notice != NOT_MEASURED]
        return replace(
            self, sharpening=sharpening, report=self.report.changed(settings=settings, notices=tuple(notices))
        )

    def save(
        self,
        folder: str | os.PathLike[str],
        *,
        psf_only: bool = False,
        overwrite: bool = False,
        sharp_frames: bool = False,
        on_progress: OnProgress = None,
        should_stop: ShouldStop = None,
    ) -> list[Path]:
        """Write the files that `blind-decon run` does, whole or not at all, and return the paths of most.

        Only the report lists `calibration.h5`.

        Args:
            folder: Where to write. It is made if need be.
            psf_only: Whether to leave out the frames and their mean.
            overwrite: Whether earlier results may be replaced.
            sharp_frames: Whether to write every sharp frame too.
            on_progress: Called with each `Update`.
            should_stop: Polled from any thread. A true answer raises `Cancelled`.
        """
        outputs = Outputs(psf_only=psf_only, overwrite=overwrite, sharp_frames=sharp_frames)
        outputs.check(self.report.settings)
        with job(on_progress, should_stop) as progress:
            return as_returned(save_folder(self.products(), Path(folder), outputs, progress))

    def _calibration(self) -> Calibration | None:
        """None where no molecules were fitted, as with the paper's method."""
        if self.analysis.estimate.psf.periodic or self.report.verdict == "failed":
            return None
        own = calibration_of(self.analysis.channel(Progress(), self.depth), self.report.settings, self.report.shape)
        own = replace(own, standing=standing_of(self.report))
        if self.second is None:
            return own
        along_z = self.report.settings.model_dump(include={"shift_z", "flip_z"})
        channel = self.second.analysis.channel(Progress(), self.second.depth)
        other = calibration_of(channel, self.second.report.settings.changed(**along_z), self.second.report.shape)
        channel = replace(other.channels[0], window=other.window)
        if view_map := self.pairing.view_map:
            view_map = view_map.moved(*(np.array(each.window)[:, 0] for each in (own, other)))
            channel = replace(channel, from_first=view_map, onto_first=view_map.onto_first())
        return replace(own, channels=(*own.channels, channel))

    def products(self) -> Products:
        """What there is to save."""
        fista_frames = self.comparison.frames if self.comparison else None
        movie, inputs, local = self.analysis.recorded, self.analysis.inputs, self.psf_map
        sharp, window = None, self.report.settings.sharp_window
        if self.sharp is not None:
            lapse = self.sharp.windows(window) if window else None
            sharp = SharpProducts(self.sharp.frames, lapse, self.sharp.summary_of)
        return Products(
            self.report,
            self.psf,
            movie,
            inputs,
            self.frames,
            fista_frames,
            psf_map=local,
            sharp=sharp,
            psf_3d=self.psf_3d,
            calibration=self._calibration(),
        )
