"""The table that a user gets, aligned, linked and filtered, and the super-resolved image that is drawn from it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..findings import Finding, notice
from ..fitting.columns import has_views
from ..model.alignment import Alignment
from ..progress import Progress
from ..report import Dyes
from ..settings import Settings
from .beads import listed
from .dyes import Mixture
from .filters import is_filtered, within_limits
from .linking import linked
from .localisations import Localisations
from .render import LARGEST_SIDE, Canvas, of_channel
from .resolution import frc_resolution, lights_the_same_places
from .store import Table

DYE_ROWS = 20_000  # that the dyes' shares are estimated on
ZOOMS = 8, 16, 32
FINE_PIXELS = 0.25  # the least that a typical uncertainty should span, or the grid hides detail


@dataclass(frozen=True, eq=False)
class Selection:
    """The rows on their way to the filters. Only a change of the linking, the beads or the alignment makes it anew."""

    source: Localisations
    fitted: Table  # aligned, with the beads flagged
    unfiltered: Table  # linked, and with or without the beads
    fitted_count: int | None

    @classmethod
    def of(cls, source: Localisations, settings: Settings, progress: Progress) -> Selection:
        progress.stage("Drawing the reconstruction")
        move = Alignment.of(settings).since(source.alignment)
        fitted = source.rows if move == Alignment() else source.rows.mapped(move.rows, progress.check)
        rows = listed(fitted, progress.check, keep_beads=settings.keep_beads)
        count = source.fitted_count if source.beads is None else len(rows)
        if settings.link:
            blinks = linked(fitted, settings.link_gap, progress.check)
            rows = listed(blinks, progress.check, keep_beads=settings.keep_beads)
        return cls(source, fitted, rows, count)

    @classmethod
    def as_saved(cls, source: Localisations) -> Selection:
        """Return rows that were read from a table, which has been through all of that."""
        return cls(source, source.rows, source.rows, source.fitted_count)


@dataclass(frozen=True, eq=False)
class Reconstruction:
    selection: Selection
    table: Table
    image: np.ndarray  # rows in each fine pixel; several colours add a first axis
    depths: np.ndarray | None  # the mean z in each of its pixels
    zoom: int
    dyes: Dyes | None
    median_uncertainty_px: float | None
    resolution_px: float | None
    repeats: bool  # the same places light again and again, so that is their precision
    findings: tuple[Finding, ...]  # of the rows, and of how they were drawn

    @property
    def source(self) -> Localisations:
        return self.selection.source

    @classmethod
    def of(
        cls, selection: Selection, settings: Settings, progress: Progress, *, with_resolution: bool = True
    ) -> Reconstruction:
        """Return the selection's rows that pass the filters, each with its dye, and their image."""
        progress.stage("Drawing the reconstruction")
        within_limits(selection.unfiltered.rows(0, 0), settings)  # refuses a filter by z where there is none
        table, dyes = _with_dyes(selection, settings, progress)
        if is_filtered(settings):
            table = table.mapped(lambda rows: within_limits(rows, settings), progress.check)
        return cls._drawn(selection, table, dyes, settings, progress, with_resolution=with_resolution)

    @classmethod
    def as_saved(
        cls, source: Localisations, dyes: Dyes | None, settings: Settings, progress: Progress
    ) -> Reconstruction:
        """Return a saved table with every row as it is. One may have been edited, or rounded past a filter's limit."""
        progress.stage("Drawing the reconstruction")
        selection, table = Selection.as_saved(source), source.rows
        if dyes is None:
            table, dyes = _with_dyes(selection, settings, progress)
        return cls._drawn(selection, table, dyes, settings, progress)

    @classmethod
    def _drawn(
        cls,
        selection: Selection,
        table: Table,
        dyes: Dyes | None,
        settings: Settings,
        progress: Progress,
        *,
        with_resolution: bool = True,
    ) -> Reconstruction:
        source, findings = selection.source, list(selection.source.findings)
        if source.beads and not settings.keep_beads:
            findings.append(notice("table", "beads", count=source.beads))
        zoom = min(settings.zoom, max(1, LARGEST_SIDE // max(source.shape[1:])))
        if zoom < settings.zoom:
            findings.append(notice("table", "zoom", most=zoom, asked=settings.zoom, side=LARGEST_SIDE))
        canvas, is_blurred = Canvas(source.origin[1:], source.shape[1:], zoom), settings.rendering == "uncertainty"
        image, depths = canvas.draw_colours(table, len(dyes.counts) if dyes else 1, is_blurred, progress.check)
        if dyes is not None:
            counts = tuple(len(of_channel(table, number)) for number in range(len(dyes.counts)))
            dyes = dyes.model_copy(update={"counts": counts})
        uncertainty = float(np.median(table.sample()["uncertainty"])) if len(table) else None
        resolution = frc_resolution(table, canvas, progress) if with_resolution else None
        repeats = resolution is not None and lights_the_same_places(table, canvas, resolution)
        return cls(selection, table, image, depths, zoom, dyes, uncertainty, resolution, repeats, tuple(findings))

    def refined(self, earlier: Settings, settings: Settings, progress: Progress) -> Reconstruction:
        """Return it for other settings of the drift, the beads, the linking, the filters or the drawing."""
        source, selection = self.source, self.selection
        assert settings.pixel_size is not None
        if settings.keep_beads != earlier.keep_beads and source.beads is None:
            raise InputError(
                "This table doesn't say which rows are of beads. To change that, find the molecules again."
            )
        if settings.correct_drift is False and earlier.correct_drift is not False:
            selection = Selection.of(source.with_drift_left_in(progress), settings, progress)
        elif settings.correct_drift is not False and earlier.correct_drift is False:
            source = source.with_drift_taken_out(settings.pixel_size, progress, was_asked=bool(settings.correct_drift))
            selection = Selection.of(source, settings, progress)
        elif any(getattr(settings, name) != getattr(earlier, name) for name in ("link", "link_gap", "keep_beads")):
            selection = Selection.of(source, settings, progress)
        return Reconstruction.of(selection, settings, progress)

    def suited_zoom(self) -> int:
        """Return the usual zoom, unless its pixels are so large that they would hide the table's detail."""
        most = min(LARGEST_SIDE // max(self.source.shape[1:]), ZOOMS[-1])
        uncertainty = 1.0 if self.median_uncertainty_px is None else self.median_uncertainty_px
        return next(zoom for zoom in ZOOMS if zoom * uncertainty >= FINE_PIXELS or 2 * zoom > most)


def _with_dyes(selection: Selection, settings: Settings, progress: Progress) -> tuple[Table, Dyes | None]:
    """Return the rows with their channels. Where two views show the same blinks, each row's share of light tells it."""
    table, pairing = selection.unfiltered, selection.source.pairing
    if not has_views(table.rows(0, 0)):
        return table, None
    if pairing is None or not pairing.same_blinks:
        last = max((int(rows["channel"].max()) for rows in table.chunks()), default=1)
        return table, Dyes(counts=(0,) * (1 + int(np.clip(last, 1, 2))))
    some = table.sample(DYE_ROWS)
    mixture = Mixture.of(some, settings.dyes)
    limits = mixture.limits(settings.dye_limits)

    def assigned(rows: np.ndarray) -> np.ndarray:
        rows["channel"] = mixture.channels(rows["share"], limits)
        return rows[rows["channel"] >= 0]

    shares = tuple(mixture.shares.round(3).tolist())
    dyes = Dyes(counts=(0,) * len(shares), shares=shares, crosstalk=mixture.crosstalk(some, limits), limits=limits)
    return table.mapped(assigned, progress.check), dyes


def in_grey(image: np.ndarray) -> np.ndarray:
    """Return a reconstruction with any colours added up."""
    return image.sum(axis=0) if image.ndim == 3 else image
