"""What a result holds, and what it hands out. The alignment is applied here, on the way out."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from ..calibrate.readings import Live
from ..deconvolution.average import RunningMean
from ..deconvolution.comparison import Comparison
from ..deconvolution.linear import FilteredStack, InverseFilter
from ..deconvolution.sharp.average import SharpAverage
from ..deconvolution.sharp.stacks import Sharpening
from ..errors import InputError
from ..fitting.columns import dtype_of
from ..io.reading.psf import with_origin
from ..io.reading.results import SavedResults
from ..model.alignment import Alignment
from ..model.calibration import Calibration, Channel
from ..model.given import GivenPsf
from ..model.images.planes import PsfStack
from ..model.variation import PsfMap, in_focus, local_image
from ..preprocess.view import View
from ..report import Report
from ..settings import Settings
from ..table.reconstruction import Reconstruction
from ..table.store import Table
from . import reporting
from .job import OnProgress, ShouldStop, job
from .movie import Movie
from .sharpen import Sharp


@dataclass(frozen=True, eq=False, repr=False)
class ResultData:
    """The parts that the steps have made so far. Only results that were opened from files lack the first two."""

    settings: Settings  # with the automatic ones filled in, and the alignment as plain numbers
    movie: Movie | None = None
    calibration: Calibration | None = None
    saved: SavedResults | None = None  # stands in for both
    comparison: Comparison | None = None
    sharpening: Sharpening | None = None
    drawn: Reconstruction | None = None
    live: Live | None = None  # only while the movie is being followed
    inputs: frozenset[Path] = field(default_factory=frozenset)  # files that were read, and so must never be written

    def __repr__(self) -> str:
        return f"<{self.report.verdict} result of {self.report.shape}>"

    def solved(self) -> tuple[Movie, Calibration]:
        """Return the movie and its calibration, for a step that needs them."""
        if self.movie is None or self.calibration is None:
            raise InputError("These results were opened without their movie. Run it again, with them as the PSF.")
        return self.movie, self.calibration

    @property
    def channel(self) -> Channel:
        return self.solved()[1].first

    @property
    def view(self) -> View:
        return self.solved()[0].views[self.channel.view]

    @property
    def alignment(self) -> Alignment:
        return Alignment.of(self.settings)

    # The report

    @cached_property
    def report(self) -> Report:
        """The verdicts and the measures, as report.json has them."""
        return self.report_with(None)

    def report_with(self, sharp_average: SharpAverage | None) -> Report:
        """Return the report with what a sharp average shows. That is lazy, so only a saved report has it."""
        settings, sections = self.settings, []
        if self.movie and self.calibration:
            sections.append(reporting.of_run(self.movie, self.calibration, settings))
        elif self.saved:
            sections.append(reporting.of_saved(self.saved))
        if self.comparison:
            sections.append(reporting.of_comparison(self.comparison, settings))
        if self.sharp:
            summary = self.sharp.summary_of(sharp_average) if sharp_average else None
            lacks_drift = bool(settings.correct_drift) and not self.drawn and not len(self.sharp.sharpening.knots)
            sections.append(reporting.of_sharpening(summary, lacks_asked_drift=lacks_drift))
        if self.drawn:
            sections.append(reporting.of_table(self.drawn, settings))
        return reporting.report_of(settings, *sections)

    @property
    def has_failed(self) -> bool:
        return self.report.verdict == "failed"

    # The PSF

    @cached_property
    def psf(self) -> np.ndarray:
        """Float32, oriented as a molecule looks on the camera, and moved and flipped as the settings say."""
        if self.calibration is None:
            return self.saved.psf if self.saved else np.empty((0, 0), np.float32)
        return self._aligned_image(self.channel.average.image())

    def psf_at(self, y: float, x: float) -> np.ndarray:
        """Return the PSF at one place, with the conventions of `psf`. It equals `psf` where the field is even.

        Args:
            y: The row of the whole movie, also where only some rows were chosen.
            x: The column, likewise.
        """
        if not np.isfinite([y, x]).all():
            raise InputError(f"({y}, {x}) is no place in the movie. Give a row and a column, in pixels.")
        _, top, left = self.view.origin
        return self._aligned_image(local_image(self.channel.average, y - top, x - left))

    @cached_property
    def psf_in_focus(self) -> np.ndarray | None:
        """A molecule in focus, as a small bead would show it, with the conventions of `psf`.

        It is None unless the molecules' depths were learnt or given, and some of them lie on each side of the focus.
        """
        calibration = self.calibration or self.aligned_calibration
        image = in_focus(calibration.first.fitting_psf) if calibration else None
        return None if image is None else self.alignment.image(image, is_periodic=False)

    @property
    def has_psf_map(self) -> bool:
        """Whether there is a `psf_map`, without the work of making it."""
        return self.channel.average.varies_over_field if self.calibration else self.psf_map is not None

    @cached_property
    def psf_map(self) -> PsfMap | None:
        """The local PSFs, aligned and in the whole movie's pixels. None where the field is even."""
        if self.calibration is None:
            return self.saved.psf_map if self.saved else None
        if not self.channel.average.varies_over_field:
            return None
        local = PsfMap.of(self.channel.average).moved(*self.view.origin[1:])
        return replace(local, images=np.array([list(map(self._aligned_image, row)) for row in local.images]))

    @cached_property
    def psf_3d(self) -> PsfStack | None:
        """The field's centre at each depth, with `images` and their `z_nm`, as it is aligned. None without z."""
        if self.calibration is None:
            return self.saved.psf_3d if self.saved else None
        planes = self.channel.depth.psf.planes() if self.channel.depth else None
        return planes and self.alignment.stack(planes)

    @cached_property
    def aligned_calibration(self) -> Calibration | None:
        """The calibration as it is saved. The paper's method fits no molecules, and so leaves none."""
        if self.calibration is None:
            return self.saved.calibration if self.saved else None
        if self.channel.average.periodic or self.has_failed:
            return None
        return self.alignment.calibration(self.calibration)

    def as_given_psf(self) -> GivenPsf:
        """Return the PSF for use on another movie or a picture, as if it had been saved and loaded."""
        if not self.report.has_psf:
            raise InputError("That run found no PSF. Choose another result.")
        given = with_origin(GivenPsf.of_array(self.psf, self.settings.pixel_size), self.report)
        if self.saved:  # which may be from before there were calibrations
            deep = self.saved.psf_3d
            given = replace(given, local=self.saved.psf_map)
            given = replace(given, stack=deep.images, z_nm=deep.z_nm) if deep else given
        wavelength = given.wavelength_nm or (self.view.frames.facts.get("wavelength") if self.movie else None)
        return replace(given, calibration=self.aligned_calibration, files=tuple(self.inputs), wavelength_nm=wavelength)

    def _aligned_image(self, psf: np.ndarray) -> np.ndarray:
        return self.alignment.image(psf, is_periodic=self.channel.average.periodic)

    # The frames

    @cached_property
    def frames(self) -> FilteredStack:
        """The deconvolved frames, float32 (N, Y, X) in counts above background. They are computed when indexed."""
        psf, alignment = self.channel.average, self.alignment
        inverse = InverseFilter(psf, self.channel.noise_to_signal, alignment.shift, alignment.flip)
        return FilteredStack(self.view.frames, None if psf.periodic else self.view.surveyed, inverse)

    @property
    def running_mean(self) -> RunningMean:
        return self.solved()[0].means[self.channel.view]

    def mean(self, *, on_progress: OnProgress = None, should_stop: ShouldStop = None) -> np.ndarray:
        """Return the time average of the frames. The movie is read through once, whatever is aligned later.

        Args:
            on_progress: Called with each `Update`.
            should_stop: Polled from any thread. A true answer raises `Cancelled`.
        """
        if self.running_mean.count < len(self.frames):
            with job(on_progress, should_stop) as progress:
                self.running_mean.extend(self.frames, progress)
        return self.frames.filter(self.running_mean.unfiltered())

    @cached_property
    def sharp(self) -> Sharp | None:
        """The sharp frames, if they were asked for."""
        return Sharp(self.sharpening, self.settings) if self.sharpening else None

    # The table

    @property
    def table(self) -> Table:
        """The localisations as they are aligned, linked and filtered. There are none where the PSF failed."""
        return Table([], dtype_of(z=False)) if self.has_failed else self._reconstruction.table

    @property
    def light_unit(self) -> str:
        """The unit of the table's light, which is ADU where another program listed the camera's counts."""
        return self.drawn.source.light_unit if self.drawn else "photon"

    @property
    def molecules(self) -> np.ndarray:
        """The table as a structured array, which is memory-mapped if it is long. docs/api.md lists its fields."""
        rows = self.table.array
        if self.light_unit == "photon":
            return rows
        return rows.view([("counts" if name == "photons" else name, kind) for name, kind, *_ in rows.dtype.descr])

    @property
    def reconstruction(self) -> np.ndarray:
        """The chosen rows and columns, `settings.zoom` times finer. Several colours add a first axis."""
        return np.zeros(self.report.shape[1:], np.float32) if self.has_failed else self._reconstruction.image

    @property
    def reconstruction_z(self) -> np.ndarray | None:
        """The mean z in each of its pixels, in nm, and 0 where there is no localisation. None without z."""
        return self.drawn.depths if self.drawn else None

    @property
    def _reconstruction(self) -> Reconstruction:
        if self.drawn is None:
            raise InputError("This result has no table of localisations. Use localize in place of deconvolve.")
        return self.drawn
