"""What belongs to one channel of one movie: the dock's settings for it, and all that was made from it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..deconvolution.fista import FistaMeans
from ..deconvolution.sharp.average import SharpAverage
from ..deconvolution.sharp.stacks import Sharpening
from ..fitting.columns import has_z
from ..model.variation import PsfMap
from ..pipeline.files import Outputs, names_of
from ..pipeline.result import Result
from ..plots import depth_limits
from ..progress import Progress
from ..report import Report
from ..table.close_up import Region
from ..table.filters import FILTERS, values_of
from ..table.reconstruction import in_grey
from .contrast import Limits, contrast_limits, light_limits
from .live_display import LiveDisplay

MOST_POINTS = 500_000  # napari searches all points at each step of the slider
BINS = 60
LONG_SECONDS = 120  # of work, which isn't dropped without a question


@dataclass(frozen=True, eq=False)
class TimeAverages:
    """The time averages of a movie's first `count` frames. The worker prepares this and the records below."""

    count: int
    raw: np.ndarray
    unfiltered: np.ndarray
    raw_limits: Limits
    limits: Limits

    @classmethod
    def after(cls, seconds: float, result: Result, progress: Progress) -> TimeAverages:
        """Return the averages after about so many more seconds of averaging."""
        mean = result.running_mean
        mean.extend(result.frames, progress, seconds)
        raw, unfiltered = mean.raw(), mean.unfiltered()
        upright = result.frames.filter(unfiltered) * (-1 if result.alignment.flip else 1)
        return cls(mean.count, raw, unfiltered, contrast_limits(raw), contrast_limits(upright, from_zero=True))


@dataclass(frozen=True, eq=False)
class RunDisplay:
    """How a Run's result is displayed. It stays as it is until the next Run, however the PSF is aligned."""

    start: tuple[int, ...]  # the source layer's index of the result's first element
    frame_limits: Limits
    local: PsfMap | None
    mosaic: tuple[np.ndarray, float] | None
    needs_pixel_size: bool  # the PSF was supplied, and brought to the movie's pixel size


@dataclass(frozen=True, eq=False)
class FirstLook:
    """The solver's first PSF and its frames, which are shown while the PSF is refitted."""

    psf: np.ndarray
    frames: Any
    start: tuple[int, ...]
    limits: Limits


@dataclass(frozen=True, eq=False)
class FistaDisplay:
    """FISTA's time averages as far as they have come, and the contrast limits that both PSFs' layers share."""

    means: FistaMeans  # with the recovered PSF, and then with the compared one
    frame_limits: Limits
    mean_limits: Limits

    @classmethod
    def after(cls, seconds: float, means: FistaMeans, frame_limits: Limits, progress: Progress) -> FistaDisplay:
        """Return the display after about so many more seconds of averaging."""
        means = means.extended(seconds, progress)
        return cls(means, frame_limits, contrast_limits(means.images, from_zero=True))


@dataclass(frozen=True, eq=False)
class SharpDisplay:
    """The sharp average as far as it has come."""

    average: SharpAverage
    limits: Limits
    frame_limits: Limits

    @classmethod
    def after(cls, seconds: float, sharpening: Sharpening, frame_limits: Limits, progress: Progress) -> SharpDisplay:
        """Return the sharp average after about so many more seconds of sharpening."""
        average = sharpening.average(progress, seconds=seconds)
        return cls(average, contrast_limits(average.image, from_zero=True), frame_limits)


@dataclass(frozen=True, eq=False)
class TableImage:
    """The super-resolved image of a result, or a close-up of it."""

    result: Result
    region: Region | None  # of a close-up
    image: np.ndarray  # all colours together
    limits: Limits
    channels: list[tuple[np.ndarray, Limits]]  # where there are several
    depths: np.ndarray | None

    @classmethod
    def of(cls, result: Result, region: Region | None, image: np.ndarray, depths: np.ndarray | None) -> TableImage:
        channels = [(channel, light_limits(channel)) for channel in image] if image.ndim == 3 else []
        image = in_grey(image)
        return cls(result, region, image, light_limits(image), channels, depths)

    @classmethod
    def close_up(cls, result: Result, region: Region, progress: Progress) -> TableImage:
        drawn = result.close_up(*region, should_stop=progress.should_stop)
        return cls.of(result, region, drawn.image, drawn.z)


@dataclass(frozen=True, eq=False)
class TableDisplay:
    """What the layers and the filters show of a table."""

    result: Result
    rows: np.ndarray  # the table's first rows, which become points
    whole: TableImage
    depth_limits: Limits
    histograms: dict[str, tuple[np.ndarray, np.ndarray]]  # for each filter, before any: counts and edges

    @classmethod
    def of(cls, result: Result) -> TableDisplay:
        whole = TableImage.of(result, None, result.reconstruction, result.reconstruction_z)
        limits = (0, 1) if whole.depths is None else depth_limits(whole.image, whole.depths)
        return cls(result, result.table.rows(0, MOST_POINTS), whole, limits, _histograms(result))


def _histograms(result: Result) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Return the counts and edges for each filter's setting, from a sample of the unfiltered table."""
    assert result.drawn is not None
    sample = result.drawn.selection.unfiltered.sample()
    histograms = {}
    for setting, column in FILTERS.items():
        if len(sample) and (column != "z" or has_z(sample)):
            values = values_of(sample, column, result.settings.pixel_size or 1)
            low, high = np.quantile(values, [0, 1] if column == "frame" else [0.002, 0.995])
            histograms[setting] = np.histogram(values, BINS, (float(low), float(high) + 1e-3 * abs(high) + 1e-3))
    if result.report.dyes and result.report.dyes.shares:
        histograms["dye_limits"] = np.histogram(sample["share"], BINS, (0, 1))
    return histograms


@dataclass(eq=False)
class ChannelState:
    """The dock's settings and results for one channel, plane or position of a movie."""

    time_axis: int
    indices: dict[int, int]  # along the layer's other axes that offer a choice
    controls: dict[str, Any]  # the form's values when the dock last showed this
    from_report: bool = False
    alignment_to_repeat: dict[str, Any] | None = None  # from that report, for the next run
    result: Result | None = None
    run: RunDisplay | None = None  # None also where the PSF failed
    first_look: FirstLook | None = None
    live: LiveDisplay | None = None  # while the movie is being followed
    averages: TimeAverages | None = None
    fista: FistaDisplay | None = None
    fista_stopped: bool = False  # the user, or an error, stopped its averages
    sharp: SharpDisplay | None = None
    sharp_stopped: bool = False  # the user keeps the average as it is
    table: TableDisplay | None = None
    region: Region | None = None  # of its image that the user has zoomed in on
    close_up: TableImage | None = None  # the last one that was drawn
    refining: dict[str, Any] | None = None  # settings that the table has yet to follow
    outdated: bool = False  # by a pixel size that the result can't follow
    paused: bool = False  # the user, or an error, stopped its work in the background
    view: str = ""
    saved: Result | None = None  # results that were opened without their movie
    unsaved_seconds: float = 0.0  # of work, since all of it was last exported

    def index_in(self, ndim: int) -> list[int]:
        """Return the channel's index along each of a layer's axes before y and x. That of time is 0."""
        return [self.indices.get(axis, 0) for axis in range(ndim - 2)]

    def begin(self, result: Result, run: RunDisplay | None, averages: TimeAverages | None) -> None:
        """Start afresh from a new Run, and drop all that was made from the last."""
        self.result, self.run, self.averages = result, run, averages
        self.fista = self.sharp = self.table = self.saved = None
        self.alignment_to_repeat = self.refining = self.region = self.close_up = None
        self.outdated = self.paused = False
        self.unsaved_seconds = 0.0

    @property
    def report(self) -> Report | None:
        source = self.result or self.localised or self.saved
        return source.report if source else None

    @property
    def is_unsaved(self) -> bool:
        return self.unsaved_seconds > 0

    @property
    def has_much_unsaved(self) -> bool:
        """Whether so much work is unsaved that the user is asked before it is dropped."""
        return self.unsaved_seconds > LONG_SECONDS

    @property
    def localised(self) -> Result | None:
        """The result whose table is displayed. It lags behind `result` until the table has been redrawn."""
        return self.table.result if self.table else None

    @property
    def table_is_current(self) -> bool:
        """Whether the displayed table has followed its settings, the alignment and the pixel size."""
        if self.localised is None:
            return True
        if self.refining:
            return False
        return self.result is None or self.outdated or self.localised.is_in_step_with(self.result)

    @property
    def table_image(self) -> TableImage | None:
        """The image that the layers show. The last close-up stays until the next is drawn."""
        if self.region and self.close_up and self.close_up.result is self.localised:
            return self.close_up
        return self.table.whole if self.table else None

    def everything(self, progress: Progress) -> Result:
        """Return all that was made, with any table brought to its settings, the alignment and the pixel size."""
        localised = self.localised
        if localised is not None and self.refining:
            localised = localised.refined(
                **self.refining, on_progress=progress.on_update, should_stop=progress.should_stop
            )
        if localised and self.result and not self.outdated:
            return self.result.with_table_of(localised, progress)
        whole = localised or self.result
        assert whole is not None
        return whole

    @property
    def is_sharpened(self) -> bool:
        return self.result is None or self.sharp is None or self.sharp.average.count == self.result.report.shape[0]

    @property
    def is_fista_averaged(self) -> bool:
        return self.fista is None or self.fista.means.is_finished

    @property
    def is_averaged(self) -> bool:
        return self.result is None or self.averages is None or self.averages.count == self.result.report.shape[0]

    @property
    def has_z(self) -> bool:
        source = self.result or self.localised
        return source is not None and source.report.depth is not None

    def files(self) -> list[str]:
        """Return the names of the files that can be exported one by one, but for the report."""
        outputs = Outputs(figure=True, sharp_frames=True)
        return [name for part in (self.result, self.localised) if part for name in names_of(part, outputs)]

    def take_pixel_size(self, size: float | None) -> bool:
        """Bring everything to the movie's pixel size, and return whether FISTA's comparison had to be dropped."""
        if self.result is None:
            return False
        differs = size != self.result.settings.pixel_size
        depends = self.result.channel.depth is not None or (self.run is not None and self.run.needs_pixel_size)
        self.outdated = bool((differs and depends) or (self.localised and not size))
        if self.outdated or not differs:
            return False
        self.result = self.result.with_pixel_size(size)
        is_dropped = self.fista is not None and self.result.comparison is None
        if is_dropped:
            self.fista = None
        return is_dropped
