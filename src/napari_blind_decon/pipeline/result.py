"""A run's result, and the steps that can follow without a new solve."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

from ..deconvolution.sharp.planning import check_sharpening, sharpening_of
from ..errors import InputError
from ..io.reading.psf import load_psf, psf_files
from ..model.alignment import Alignment
from ..model.images.supplied import on_pixels
from ..parallel import Mapper, thread_map
from ..progress import Progress
from ..settings import Settings, specs
from ..table.close_up import CloseUp, Region, finest_zoom
from ..table.localisations import Localisations
from ..table.reconstruction import Reconstruction, Selection
from . import calibrate
from .comparison import ComparedPsf
from .files import Outputs, Saving
from .find_molecules import find_molecules, needed_pixel_size
from .job import OnProgress, ShouldStop, job
from .result_data import ResultData

REFINING = tuple(spec.name for spec in specs("table", "filter", "dyes", "correct_drift", "keep_beads"))  # need no fit
OF_THE_TABLE = {spec.name for spec in specs("molecules", "table", "filter", "dyes")}


@dataclass(frozen=True, eq=False, repr=False)
class Result(ResultData):
    """The answer of `deconvolve`, `localize` and `load_molecules`. It never changes: its methods return new results."""

    @cached_property
    def second(self) -> Result | None:
        """With two views, the second one's result."""
        if self.movie is None or self.calibration is None or len(self.calibration.channels) == 1:
            return None
        first, second = self.calibration.channels
        view = self.movie.views[second.view]
        own = dict.fromkeys(first.chosen) | dict(second.chosen) | {"rows": view.rows, "columns": view.columns}
        return Result(
            self.settings.changed(**own), self.movie, self.calibration.with_channels(second), inputs=self.inputs
        )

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
        """Return the result with the PSF moved and flipped, and the frames and any table the opposite way.

        PSF ⊛ frames stays the same. Earlier alignments don't count, so `aligned()` resets.

        Args:
            shift_y: Pixels by which the PSF moves down, after it is centred or matched.
            shift_x: Pixels by which it moves right.
            flip: Whether to negate the PSF and the frames.
            centre: The point of the PSF that is first put on its centre pixel.
            align_to: A PSF, as an array or a TIFF file, whose shift and sign are matched in place of centring.
            shift_z: Nanometres that are added to the z of the 3D PSF and of the localisations.
            flip_z: Whether to swap up and down, before that shift.
        """
        asked = Alignment(shift_y, shift_x, flip, shift_z, flip_z)
        alignment = Alignment.of(self.settings.changed(**asked.as_settings(), centre=centre))  # refuses bad arguments
        psf, inputs = self.channel.average.image(), self.inputs
        if align_to is not None:
            reference = load_psf(align_to, as_exported=True)
            image = on_pixels(reference.in_focus(), reference.pixel_size_nm, self.settings.pixel_size)[0]
            alignment, inputs = alignment.from_reference(psf, image), inputs.union(reference.files)
        elif centre == "centroid":
            alignment = alignment.from_centroid(psf)
        settings = self.settings.changed(**alignment.as_settings(), centre="peak", align_to=None)
        result = replace(self, settings=settings, inputs=inputs, drawn=None)
        return result.with_table_of(self, Progress()) if self.drawn else result

    def with_pixel_size(self, pixel_size_nm: float | None) -> Result:
        """Return the result for a pixel size that came after it, without its table or a comparison that needed one."""
        result = replace(self, settings=self.settings.changed(pixel_size=pixel_size_nm), drawn=None)
        if self.comparison and self.comparison.needs_pixel_size:
            return replace(result, settings=result.settings.changed(fista=None), comparison=None)
        return result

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
        """Return the result with `psf_3d` and the aberrations, as the setting `fit_z` gives them. It has no table.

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
        settings = self.settings.changed(fit_z=True, na=na, wavelength=wavelength, mask=mask, **indices)
        with job(on_progress, should_stop) as progress:
            calibration = calibrate.with_z(*self.solved(), settings, progress)
        settings, inputs = settings.changed(**calibration.first.chosen), self.inputs | files_named(settings.mask)
        return replace(self, settings=settings, calibration=calibration, inputs=inputs, drawn=None)

    def compared_with(
        self,
        psf: Any = "recovered",
        *,
        fista_weight: float | None = None,
        fista_iterations: int | None = None,
        on_progress: OnProgress = None,
        should_stop: ShouldStop = None,
    ) -> Result:
        """Return the result with a FISTA `comparison`, and in `report.fista` which of the two PSFs is better.

        Args:
            psf: "recovered", "gaussian" for the one that fits best, a FWHM such as "300nm" or "2.8px", or an image
                or a z-stack of beads, as an array or a file.
            fista_weight: λ, as a multiple of the value that the noise suggests. By default, the settings'.
            fista_iterations: The most steps on a frame. By default, the settings'.
            on_progress: Called with each `Update`.
            should_stop: Polled from any thread. A true answer raises `Cancelled`.
        """
        given = {"fista_weight": fista_weight, "fista_iterations": fista_iterations}
        settings = self.settings.changed(**{name: value for name, value in given.items() if value is not None})
        with job(on_progress, should_stop) as progress:
            recovered = self.channel.average.compact().image()
            other = ComparedPsf.of(psf, settings.pixel_size, recovered)
            channel = self.channel if self.has_failed else calibrate.for_fitting(*self.solved(), progress).first
            comparison = other.compared(self.view, channel, settings, progress)
        settings, inputs = settings.changed(fista=other.name), self.inputs.union(other.files)
        return replace(self, settings=settings, comparison=comparison, inputs=inputs)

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
        """Return the result with `sharp` frames.

        Args:
            factor: How many of their pixels lie across one camera pixel.
            sharp_window: How many frames each average of the saved time lapse has. By default, none is saved.
            sharp_steps: The steps that each frame gets. By default, the data decide.
            correct_drift: Whether to take the drift out of the averages. By default, where it is clearly measured.
            on_progress: Called with each `Update`.
            should_stop: Polled from any thread. A true answer raises `Cancelled`.
        """
        self._check_found("nothing can be sharpened")
        settings = self.settings.changed(
            sharpen=factor or 0, sharp_window=sharp_window, sharp_steps=sharp_steps, correct_drift=correct_drift
        )
        check_sharpening(settings, self.frames.shape)
        if self.sharpening and self.settings.changed(sharp_window=sharp_window) == settings:
            return replace(self, settings=settings)  # what has been averaged is kept
        with job(on_progress, should_stop) as progress:
            channel = calibrate.for_fitting(*self.solved(), progress).first
            sharpening = sharpening_of(self.view, channel, settings, progress)
            result = replace(self, settings=settings, sharpening=sharpening, drawn=None)
            return result.with_table_of(self, progress) if self.drawn else result

    def localized(self, settings: Settings, progress: Progress, mapper: Mapper = thread_map) -> Result:
        """Return the result with its molecules. `settings` are its own, with any changes to those of the table."""
        needed_pixel_size(settings)
        if self.has_failed:
            return self
        if settings.filter_z and self.channel.depth is None:
            if not settings.fit_z:
                raise InputError("There will be no z to filter by. Fit z too, or drop that filter.")
            settings = settings.changed(filter_z=None)  # the fit found none, and the verdict says so
        return self.with_table(find_molecules(*self.solved(), settings, progress, mapper), settings, progress)

    def with_table(self, table: Localisations, settings: Settings, progress: Progress) -> Result:
        """Return the result with these localisations, as the settings align, link, filter and draw them."""
        return self.with_drawn(Reconstruction.of(Selection.of(table, settings, progress), settings, progress), settings)

    def with_drawn(self, drawn: Reconstruction, settings: Settings) -> Result:
        calibration, pairing = self.calibration, drawn.source.pairing
        if calibration and pairing and pairing.own_beads:  # these were found only with the molecules
            calibration = calibration.with_pairing(pairing)
        return replace(self, settings=settings.changed(zoom=drawn.zoom), calibration=calibration, drawn=drawn)

    def is_in_step_with(self, other: Result) -> bool:
        return (self.alignment, self.settings.pixel_size) == (other.alignment, other.settings.pixel_size)

    def with_table_of(self, other: Result, progress: Progress) -> Result:
        """Return the result with another's table of the same movie, brought to this one's alignment and pixel size."""
        assert other.drawn is not None
        settings = self.settings.changed(**other.settings.model_dump(include=OF_THE_TABLE))
        result = replace(self, inputs=self.inputs | other.inputs)
        if self.is_in_step_with(other):
            return result.with_drawn(other.drawn, settings)
        if settings.filter_z:  # it keeps the same localisations
            settings = settings.changed(filter_z=self.alignment.since(other.alignment).z_limits(settings.filter_z))
        return result.with_table(other.drawn.source, settings, progress)

    def refined(self, *, on_progress: OnProgress = None, should_stop: ShouldStop = None, **changes: Any) -> Result:
        """Return the table linked, filtered or drawn otherwise. Each call starts from all that was fitted.

        Args:
            on_progress: Called with each `Update`.
            should_stop: Polled from any thread. A true answer raises `Cancelled`.
            **changes: Any of the settings of drawing, linking, filters and dyes, correct_drift or keep_beads.
        """
        settings = self.settings.changed(**changes)
        if others := set(changes) - set(REFINING):
            raise InputError(f"{', '.join(sorted(others))} can't change without a new fit. Give that to localize.")
        if self.has_failed:
            return self
        with job(on_progress, should_stop) as progress:
            return self.with_drawn(self._reconstruction.refined(self.settings, settings, progress), settings)

    def close_up(
        self,
        rows: tuple[int, int],
        columns: tuple[int, int],
        zoom: int | None = None,
        *,
        on_progress: OnProgress = None,
        should_stop: ShouldStop = None,
    ) -> CloseUp:
        """Return a part of the super-resolved image, drawn from the table: its `image`, its `z` and its `zoom`.

        Args:
            rows: The first and the end row, in the whole movie's pixels.
            columns: The first and the end column.
            zoom: Its pixels across one camera pixel. By default, as many as the table's precision is worth.
            on_progress: Called with each `Update`.
            should_stop: Polled from any thread. A true answer raises `Cancelled`.
        """
        drawn = self._reconstruction
        region = Region.of(rows, columns, zoom, finest_zoom(drawn))
        with job(on_progress, should_stop) as progress:
            progress.stage("Drawing the close-up")
            return CloseUp.of(drawn, region, progress.check, own_blur=self.settings.rendering == "uncertainty")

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
        """Write what `blind-decon run` or `blind-decon localize` does, whole or not at all, and return the paths.

        Args:
            folder: Where to write. It is made if need be.
            psf_only: Whether to leave out the frames and their mean. A result with a table always does.
            overwrite: Whether earlier results may be replaced.
            sharp_frames: Whether to write every sharp frame too.
            on_progress: Called with each `Update`.
            should_stop: Polled from any thread. A true answer raises `Cancelled`.
        """
        outputs = Outputs(psf_only=psf_only or self.drawn is not None, overwrite=overwrite, sharp_frames=sharp_frames)
        outputs.check(self.settings)
        with job(on_progress, should_stop) as progress:
            return Saving(self, outputs, progress).save_all(Path(folder))

    def _check_found(self, consequence: str) -> None:
        if self.has_failed:
            raise InputError(f"No PSF was found, so {consequence}. See the report's reasons, or supply a PSF.")


def files_named(*names: str | None) -> frozenset[Path]:
    """Return the files behind settings that name a file, or a folder of results."""
    return frozenset(file for name in names if name for file in psf_files(Path(name)))
