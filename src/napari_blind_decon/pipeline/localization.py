"""A table of molecules with its image, and what can be done to it without a new fit."""

from __future__ import annotations

import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..molecules.columns import has_views
from ..progress import Progress
from ..psf.planes import Planes
from ..report import Dyes, Report
from ..saving.folder import Outputs, as_returned, save_folder
from ..saving.products import Products
from ..saving.results import read_results
from ..settings import Settings, specs
from ..table.dyes import Mixture
from ..table.evidence import TableEvidence
from ..table.filters import is_filtered, within_limits
from ..table.linking import linked
from ..table.render import LARGEST_SIDE, Canvas
from ..table.resolution import frc_resolution
from ..table.store import Table
from .job import OnProgress, ShouldStop, job
from .source import origin

REFINING = tuple(spec.name for spec in specs("table", "filter", "dyes"))  # the settings that need no new fit
_ZOOM_LIMITED = "The zoom is "


@dataclass(frozen=True)
class Localization:
    """The answer of `localize`. It never changes: `refined` returns a new one."""

    fitted: Table = field(repr=False)  # before any linking and filters
    unfiltered: Table = field(repr=False)
    products: Products = field(repr=False)
    evidence: TableEvidence | None = field(default=None, repr=False)  # only where it was just fitted

    @classmethod
    def of(cls, fitted: Table, base: Products, progress: Progress, unfiltered: Table | None = None) -> Localization:
        """Linked, filtered and drawn as the settings of `base` say. `unfiltered` spares the linking."""
        report, settings = base.report, base.report.settings
        assert report.molecules is not None and settings.pixel_size is not None
        progress.stage("Drawing the reconstruction")
        if unfiltered is None:
            unfiltered = linked(fitted, settings.link_gap, progress.check) if settings.link else fitted
        within_limits(unfiltered.rows(0, 0), settings)  # refuses a filter by z where there is none
        table = unfiltered
        if has_views(table.rows(0, 0)):
            table, report = _with_dyes(table, report, progress)
        if is_filtered(settings):
            table = table.mapped(lambda rows: within_limits(rows, settings), progress.check)
        notices = [notice for notice in report.notices if not notice.startswith(_ZOOM_LIMITED)]
        if settings.zoom > (most := max(1, LARGEST_SIDE // max(report.shape[1:]))):
            notices.append(f"{_ZOOM_LIMITED}{most}, not {settings.zoom}, to keep the image within {LARGEST_SIDE} px.")
            settings = settings.changed(zoom=most)
        canvas = Canvas(origin(settings)[1:], report.shape[1:], settings.zoom)
        image, depths = canvas.draw(table, settings.rendering == "uncertainty", progress.check)
        if report.dyes is not None:
            each = [table.mapped(lambda rows, n=n: rows[rows["channel"] == n]) for n in range(len(report.dyes.counts))]  # type: ignore[misc]
            report = report.changed(dyes=report.dyes.model_copy(update={"counts": tuple(map(len, each))}))
            if len(each) > 1:
                image = np.array(
                    [canvas.draw(own, settings.rendering == "uncertainty", progress.check)[0] for own in each]
                )
        resolution, size = frc_resolution(table, canvas, progress), settings.pixel_size or 0
        measured = {
            "count": len(table),
            "median_uncertainty_nm": float(np.median(table.sample()["uncertainty"])) * size if len(table) else None,
            "resolution_nm": resolution and resolution * size,
        }
        assert report.molecules is not None
        summary = report.molecules.model_copy(update=measured)
        report = report.changed(molecules=summary, notices=tuple(notices), settings=settings)
        return cls(
            fitted, unfiltered, replace(base, report=report, table=table, reconstruction=image, depth_image=depths)
        )

    @property
    def table(self) -> Table:
        assert self.products.table is not None
        return self.products.table

    @property
    def molecules(self) -> np.ndarray:
        """A structured array, which is memory-mapped if it is long. docs/api.md lists its fields."""
        return self.table.array

    @property
    def reconstruction(self) -> np.ndarray:
        """The chosen rows and columns, `settings.zoom` times finer. Several colours add a first axis."""
        assert self.products.reconstruction is not None
        return self.products.reconstruction

    @property
    def reconstruction_z(self) -> np.ndarray | None:
        """The mean z in each of its pixels, in nm, and 0 where there is no molecule. None without z."""
        return self.products.depth_image

    @property
    def psf(self) -> np.ndarray:
        return self.products.psf

    @property
    def psf_3d(self) -> Planes | None:
        return self.products.psf_3d

    @property
    def report(self) -> Report:
        return self.products.report

    def refined(
        self, *, on_progress: OnProgress = None, should_stop: ShouldStop = None, **changes: Any
    ) -> Localization:
        """Linked, filtered or drawn otherwise. Each call starts from all the molecules that were fitted.

        Args:
            on_progress: Called with each `Update`.
            should_stop: Polled from any thread. A true answer raises `Cancelled`.
            **changes: Any of the settings zoom, rendering, link, link_gap, dyes, dye_limits and filter_*.
        """
        settings = self.report.settings.changed(**changes)
        if others := set(changes) - set(REFINING):
            raise InputError(f"{', '.join(sorted(others))} can't change without a new fit. Give that to localize.")
        with job(on_progress, should_stop) as progress:
            return self.with_settings(settings, progress)

    def with_settings(self, settings: Settings, progress: Progress) -> Localization:
        if self.report.molecules is None:  # the PSF failed
            return self
        earlier, base = self.report.settings, replace(self.products, report=self.report.changed(settings=settings))
        is_linked_alike = (settings.link, settings.link_gap) == (earlier.link, earlier.link_gap)
        return Localization.of(self.fitted, base, progress, self.unfiltered if is_linked_alike else None)

    def save(
        self,
        folder: str | os.PathLike[str],
        *,
        overwrite: bool = False,
        on_progress: OnProgress = None,
        should_stop: ShouldStop = None,
    ) -> list[Path]:
        """Write the files that `blind-decon localize` does, whole or not at all, and return the paths of most.

        Only the report lists `calibration.h5`.

        Args:
            folder: Where to write. It is made if need be.
            overwrite: Whether earlier results may be replaced.
            on_progress: Called with each `Update`.
            should_stop: Polled from any thread. A true answer raises `Cancelled`.
        """
        outputs, progress = Outputs(overwrite=overwrite), Progress(on_progress, should_stop)
        return as_returned(save_folder(self.products, Path(folder), outputs, progress))


def _with_dyes(table: Table, report: Report, progress: Progress) -> tuple[Table, Report]:
    if report.registration is None or not report.registration.same_blinks:
        return table, report.changed(dyes=Dyes(counts=(0, 0)))
    some = table.sample(20_000)
    mixture = Mixture.of(some, report.settings.dyes)
    limits = mixture.limits(report.settings.dye_limits)

    def assigned(rows: np.ndarray) -> np.ndarray:
        rows["channel"] = mixture.channels(rows["share"], limits)
        return rows[rows["channel"] >= 0]

    shares = tuple(mixture.shares.round(3).tolist())
    dyes = Dyes(counts=(0,) * len(shares), shares=shares, crosstalk=mixture.crosstalk(some, limits), limits=limits)
    return table.mapped(assigned, progress.check), report.changed(dyes=dyes)


def load_molecules(
    folder: str | os.PathLike[str], *, on_progress: OnProgress = None, should_stop: ShouldStop = None
) -> Localization:
    """Open the results that `localize` saved, from this release or an earlier one, to filter and draw them anew.

    Args:
        folder: The results' folder, or its report.json or molecules.csv.
        on_progress: Called with each `Update`.
        should_stop: Polled from any thread. A true answer raises `Cancelled`.

    Returns:
        What `localize` returned. Molecules that a filter left out of the files are gone.
    """
    with job(on_progress, should_stop) as progress:
        saved = read_results(Path(folder), progress)
        assert saved.table is not None
        return Localization.of(saved.table, saved, progress, saved.table)
