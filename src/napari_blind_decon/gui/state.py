"""What belongs to one channel of one movie: the dock's settings for it, and all that was made from it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..deconvolution.sharp.average import SharpAverage
from ..deconvolution.sharp.stacks import Sharpening
from ..fitting.columns import has_z
from ..io.saving.products import Products
from ..model.variation import PsfMap
from ..pipeline.localization import Localization
from ..pipeline.result import Result
from ..pipeline.revise import in_step, is_in_step, with_pixel_size
from ..plots import depth_limits
from ..progress import Progress
from ..report import Report
from ..table.filters import FILTERS, values_of
from .contrast import Limits, contrast_limits, light_limits

MOST_POINTS = 500_000  # napari searches all points at each step of the slider
BINS = 60
LONG_SECONDS = 120  # of work, which isn't dropped without a question


@dataclass(frozen=True, eq=False)
class Averages:
    """Of a movie's first `count` frames. Like the records below, the worker prepares it, since that is slow."""

    count: int
    raw: np.ndarray
    unfiltered: np.ndarray
    raw_limits: Limits
    limits: Limits

    @classmethod
    def after(cls, seconds: float, result: Result, progress: Progress) -> Averages:
        """After averaging for about so much longer."""
        mean = result.analysis.mean
        mean.extend(result.frames, progress, seconds)
        raw, unfiltered = mean.raw(), mean.unfiltered()
        upright = result.frames.filter(unfiltered) * (-1 if result.report.settings.flip else 1)
        return cls(mean.count, raw, unfiltered, contrast_limits(raw), contrast_limits(upright, from_zero=True))


@dataclass(frozen=True, eq=False)
class Run:
    """What stays as it is until the next Run, however the PSF is aligned."""

    start: tuple[int, ...]  # the source layer's index of the result's first element
    frame_limits: Limits
    local: PsfMap | None
    mosaic: tuple[np.ndarray, float] | None
    needs_pixel_size: bool  # the PSF was supplied, and brought to the movie's pixel size


@dataclass(frozen=True, eq=False)
class FirstLook:
    """The descent's own PSF and frames, on show while the PSF is refitted."""

    psf: np.ndarray
    frames: Any
    start: tuple[int, ...]
    limits: Limits


@dataclass(frozen=True, eq=False)
class Compared:
    """FISTA's average."""

    mean: np.ndarray
    frame_limits: Limits
    mean_limits: Limits
    needs_pixel_size: bool


@dataclass(frozen=True, eq=False)
class Sharpened:
    """The sharp average as far as it has come."""

    average: SharpAverage
    limits: Limits
    frame_limits: Limits

    @classmethod
    def after(cls, seconds: float, sharpening: Sharpening, frame_limits: Limits, progress: Progress) -> Sharpened:
        """After sharpening for about so much longer."""
        average = sharpening.average(progress, seconds=seconds)
        return cls(average, contrast_limits(average.image, from_zero=True), frame_limits)


@dataclass(frozen=True, eq=False)
class Drawn:
    """What the layers and the filters show of a table."""

    found: Localization
    rows: np.ndarray  # the first ones
    limits: Limits
    depth_limits: Limits
    histograms: dict[str, tuple[np.ndarray, np.ndarray]]  # for each filter, before any: counts and edges
    image: np.ndarray  # all colours together
    channel_limits: list[Limits]  # where there are several

    @classmethod
    def of(cls, found: Localization) -> Drawn:
        some, histograms, depths = found.unfiltered.sample(), {}, found.reconstruction_z
        for setting, name in FILTERS.items():
            if len(some) and (name != "z" or has_z(some)):
                values = values_of(some, name, found.report.settings.pixel_size or 1)
                low, high = np.quantile(values, [0, 1] if name == "frame" else [0.002, 0.995])
                histograms[setting] = np.histogram(values, BINS, (float(low), float(high) + 1e-3 * abs(high) + 1e-3))
        if found.report.dyes and found.report.dyes.shares:
            histograms["dye_limits"] = np.histogram(some["share"], BINS, (0, 1))
        colours: Any = found.reconstruction if found.reconstruction.ndim == 3 else []
        image = np.sum(colours, axis=0) if len(colours) else found.reconstruction
        limits = light_limits(image), (0, 1) if depths is None else depth_limits(image, depths)
        return cls(
            found,
            found.table.rows(0, MOST_POINTS),
            *limits,
            histograms,
            image,
            list(map(light_limits, colours)),
        )


@dataclass(eq=False)
class ChannelState:
    time_axis: int
    indices: dict[int, int]  # along the layer's other axes that offer a choice
    controls: dict[str, Any]  # the form's values when the dock last showed this
    from_report: bool = False
    alignment_to_repeat: dict[str, Any] | None = None  # from that report, for the next run
    result: Result | None = None
    run: Run | None = None  # None also where the PSF failed
    first_look: FirstLook | None = None
    averages: Averages | None = None
    fista: Compared | None = None
    sharp: Sharpened | None = None
    sharp_stopped: bool = False  # the user keeps the average as it is
    drawn: Drawn | None = None
    refining: dict[str, Any] | None = None  # settings that the table has yet to follow
    outdated: bool = False  # by a pixel size that the result can't follow
    paused: bool = False  # the user, or an error, stopped its work in the background
    view: str = ""
    saved: Products | None = None  # results that were opened without their movie
    unsaved_seconds: float = 0.0  # of work, since all of it was last exported

    def index_in(self, ndim: int) -> list[int]:
        """An entry for each of a layer's axes before y and x. That of time is 0."""
        return [self.indices.get(axis, 0) for axis in range(ndim - 2)]

    def begin(self, result: Result, run: Run | None, averages: Averages | None) -> None:
        """Start afresh from a new solve."""
        self.result, self.run, self.averages, self.fista, self.drawn = result, run, averages, None, None
        self.alignment_to_repeat, self.sharp, self.outdated, self.paused = None, None, False, False
        self.refining, self.saved, self.unsaved_seconds = None, None, 0.0

    @property
    def report(self) -> Report | None:
        source = self.result or self.found or self.saved
        return source.report if source else None

    @property
    def is_unsaved(self) -> bool:
        return self.unsaved_seconds > 0

    @property
    def is_precious(self) -> bool:
        return self.unsaved_seconds > LONG_SECONDS

    @property
    def found(self) -> Localization | None:
        return self.drawn.found if self.drawn else None

    @property
    def table_is_current(self) -> bool:
        is_behind = self.found and self.result and not self.outdated and not is_in_step(self.found, self.result)
        return self.found is None or not (is_behind or self.refining)

    def current_table(self, progress: Progress) -> Localization | None:
        """After any change of its settings, the alignment or the pixel size."""
        found = self.found
        if found is not None and self.refining:
            found = found.with_settings(found.report.settings.changed(**self.refining), progress)
        return in_step(found, self.result, progress) if found and self.result and not self.outdated else found

    @property
    def is_sharpened(self) -> bool:
        return self.result is None or self.sharp is None or self.sharp.average.count == self.result.report.shape[0]

    @property
    def is_averaged(self) -> bool:
        return self.result is None or self.averages is None or self.averages.count == self.result.report.shape[0]

    def parts(self) -> set[str]:
        """As `Products.parts`, without preparing any."""
        made = {
            "frames": self.run,
            "psf_map": self.run and self.run.local,
            "fista": self.fista,
            "sharp": self.sharp,
            "windows": self.sharp and self.result and self.result.report.settings.sharp_window,
            "psf_3d": self.result.depth if self.result else self.found and self.found.psf_3d,
            "molecules": self.found,
            "no psf": self.found and not self.found.psf.size,
            "second": self.result and self.result.second,
            "calibration": self.run and self.result and self.result.analysis.estimate.psf.periodic is False,
            "depth_image": self.found and self.found.reconstruction_z is not None,
        }
        return {name for name, part in made.items() if part}

    def take_pixel_size(self, size: float | None) -> bool:
        """Bring everything to the movie's pixel size. Returns whether FISTA's comparison had to be dropped."""
        if self.result is None:
            return False
        differs = size != self.result.report.settings.pixel_size
        depends = self.result.depth is not None or (self.run is not None and self.run.needs_pixel_size)
        self.outdated = bool((differs and depends) or (self.found and not size))
        if self.outdated:
            return False
        if not differs:
            return False
        self.result = with_pixel_size(self.result, size)
        if self.fista is None or not self.fista.needs_pixel_size:
            return False
        report = self.result.report.changed(fista=None, settings=self.result.report.settings.changed(fista=None))
        self.result, self.fista = replace(self.result, comparison=None, report=report), None
        return True
