"""A table of molecules with its image, and what can be done to it without a new fit."""

from __future__ import annotations

import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..fitting.columns import has_views
from ..io.saving.folder import Outputs, as_returned, save_folder
from ..io.saving.products import Products
from ..model.images.planes import PsfStack
from ..progress import Progress
from ..report import Dyes, Judgement, Report
from ..settings import Settings, specs
from ..table.beads import bead_rows, listed
from ..table.drift import NOTICES, Drift, find_drift
from ..table.dyes import Mixture
from ..table.evidence import TableEvidence
from ..table.filters import is_filtered, within_limits
from ..table.linking import linked
from ..table.render import LARGEST_SIDE, Canvas
from ..table.resolution import frc_resolution
from ..table.store import Table
from .job import OnProgress, ShouldStop, job
from .source import origin

REFINING = tuple(
    spec.name for spec in specs("table", "filter", "dyes", "correct_drift", "keep_beads")
)  # the settings that need no new fit
_ZOOM_LIMITED = "The zoom is "
_BEADS_LEFT_OUT = " source(s) that never blink were taken for beads, and left out of the table."


@dataclass(frozen=True)
class Localization:
    """The answer of `localize`. It never changes: `refined` returns a new one."""

    fitted: Table = field(repr=False)  # before any linking and filters, and with any beads flagged
    unfiltered: Table = field(repr=False)
    products: Products = field(repr=False)
    evidence: TableEvidence | None = field(default=None, repr=False)  # only where it was just fitted

    @classmethod
    def of(
        cls,
        fitted: Table,
        base: Products,
        progress: Progress,
        unfiltered: Table | None = None,
        *,
        is_filtered_already: bool = False,
    ) -> Localization:
        """Linked, filtered and drawn as the settings of `base` say. `unfiltered` spares the linking."""
        report, settings = base.report, base.report.settings
        assert report.molecules is not None and settings.pixel_size is not None
        progress.stage("Drawing the reconstruction")
        if unfiltered is None:
            unfiltered = listed(fitted, progress.check, keep_beads=settings.keep_beads)
            report = _with_beads(report, len(unfiltered))
            unfiltered = linked(unfiltered, settings.link_gap, progress.check) if settings.link else unfiltered
        within_limits(unfiltered.rows(0, 0), settings)  # refuses a filter by z where there is none
        table = unfiltered
        has_its_dyes = is_filtered_already and report.dyes is not None  # a saved row's channel may have been edited
        if has_views(table.rows(0, 0)) and not has_its_dyes:
            table, report = _with_dyes(table, report, progress)
        if is_filtered(settings) and not is_filtered_already:  # a saved row may have been rounded past a limit
            table = table.mapped(lambda rows: within_limits(rows, settings), progress.check)
        notices = [notice for notice in report.notices if not notice.startswith(_ZOOM_LIMITED)]
        if settings.zoom > (most := max(1, LARGEST_SIDE // max(report.shape[1:]))):
            notices.append(f"{_ZOOM_LIMITED}{most}, not {settings.zoom}, to keep the image within {LARGEST_SIDE} px.")
            settings = settings.changed(zoom=most)
        canvas = Canvas(corner_of(report), report.shape[1:], settings.zoom)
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
            fitted,
            unfiltered,
            replace(base, report=report, table=table, reconstruction=image, depth_image=depths, fitted=fitted),
        )

    @property
    def table(self) -> Table:
        assert self.products.table is not None
        return self.products.table

    @property
    def molecules(self) -> np.ndarray:
        """A structured array, which is memory-mapped if it is long. docs/api.md lists its fields."""
        rows, summary = self.table.array, self.report.molecules
        if summary is None or summary.light_unit == "photon":
            return rows
        return rows.view([("counts" if name == "photons" else name, kind) for name, kind, *_ in rows.dtype.descr])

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
    def psf_3d(self) -> PsfStack | None:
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
            **changes: Any of the settings of drawing, linking, filters and dyes, correct_drift or keep_beads.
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
        if settings.keep_beads != earlier.keep_beads and self.report.molecules.beads is None:
            raise InputError(
                "This table doesn't say which rows are of beads. To change that, find the molecules again."
            )
        if (settings.correct_drift is False) != (earlier.correct_drift is False):
            fitted, report = _redrifted(self.fitted, base.report, progress)
            return Localization.of(fitted, replace(base, report=report), progress)
        is_linked_alike = all(getattr(settings, n) == getattr(earlier, n) for n in ("link", "link_gap", "keep_beads"))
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


def corner_of(report: Report) -> tuple[int, int]:
    """Return the row and column at which the reconstruction begins."""
    if report.molecules is not None and report.molecules.corner is not None:
        return report.molecules.corner
    return origin(report.settings)[1:]


def zoom_for(found: Localization) -> int:
    """The usual one, unless its pixels are over four times the molecules' uncertainty and would hide their detail."""
    some, most = found.table.sample(), LARGEST_SIDE // max(found.report.shape[1:])
    uncertainty = float(np.median(some["uncertainty"])) if len(some) else 1.0
    return next(zoom for zoom in (8, 16, 32) if zoom * uncertainty >= 0.25 or 2 * zoom > min(most, 32))


def _with_beads(report: Report, rows: int) -> Report:
    """Return the report of a table that has so many `rows`, with or without its beads as the settings say."""
    if (summary := report.molecules) is None or summary.beads is None:
        return report
    notices = [notice for notice in report.notices if not notice.endswith(_BEADS_LEFT_OUT)]
    if summary.beads and not report.settings.keep_beads:
        notices.append(f"{summary.beads}{_BEADS_LEFT_OUT}")
    return report.changed(notices=tuple(notices), molecules=summary.model_copy(update={"fitted_count": rows}))


def _with_dyes(table: Table, report: Report, progress: Progress) -> tuple[Table, Report]:
    if report.registration is None or not report.registration.same_blinks:
        most = max((int(rows["channel"].max()) for rows in table.chunks()), default=1)
        return table, report.changed(dyes=Dyes(counts=(0,) * (1 + int(np.clip(most, 1, 2)))))
    some = table.sample(20_000)
    mixture = Mixture.of(some, report.settings.dyes)
    limits = mixture.limits(report.settings.dye_limits)

    def assigned(rows: np.ndarray) -> np.ndarray:
        rows["channel"] = mixture.channels(rows["share"], limits)
        return rows[rows["channel"] >= 0]

    shares = tuple(mixture.shares.round(3).tolist())
    dyes = Dyes(counts=(0,) * len(shares), shares=shares, crosstalk=mixture.crosstalk(some, limits), limits=limits)
    return table.mapped(assigned, progress.check), report.changed(dyes=dyes)


def _redrifted(fitted: Table, report: Report, progress: Progress) -> tuple[Table, Report]:
    """With the drift taken out or put back, as the settings now say."""
    summary, settings, drift = report.molecules, report.settings, None
    assert summary is not None and settings.pixel_size is not None
    if report.registration and not report.registration.same_blinks:
        raise InputError("Each colour has a drift of its own. Change that setting, and find the molecules again.")
    notices = [notice for notice in report.notices if notice not in NOTICES]
    if settings.correct_drift is not False:
        molecules = _from_zero(listed(fitted, progress.check), summary.corner)
        shape = np.add(origin(settings), report.shape)[1:].tolist()
        finding = find_drift(molecules, shape, progress, bead_rows(fitted, progress.check))
        drift = change = finding.drift
        notices += finding.notices if settings.correct_drift else []
        if finding.left_px:
            reasons = {ground.code: ground.text for ground in report.grounds if ground.about == "table"}
            judgement = Judgement(report.on("table")[0], reasons)
            report = report.judged("table", finding.applied_to(judgement, settings.pixel_size))
    else:
        knots = np.reshape(summary.drift, (-1, 3))
        path = np.column_stack([knots[:, 1:] / settings.pixel_size, *([summary.drift_z] if summary.drift_z else [])])
        change = Drift(knots[:, 0], -path, 0) if len(knots) else None
    summary = summary.model_copy(update=drift_summary(drift, settings.pixel_size))
    return fitted.mapped(change.removed, progress.check) if change else fitted, report.changed(
        molecules=summary, notices=tuple(notices)
    )


def _from_zero(table: Table, corner: tuple[int, int] | None) -> Table:
    """Return a table with negative places moved into the frame, which is where drift is looked for."""
    if corner is None:
        return table

    def moved(rows: np.ndarray) -> np.ndarray:
        rows["y"] -= corner[0]
        rows["x"] -= corner[1]
        return rows

    return table.mapped(moved)


def drift_summary(drift: Drift | None, pixel_size: float, first: int = 0, z_sign: int = 1) -> dict[str, Any]:
    """As fields of the report."""
    if drift is None:
        return {"drift": (), "drift_z": (), "drift_uncertainty_nm": None, "drift_source": None}
    knots = np.column_stack([drift.frames + first, drift.path[:, :2] * pixel_size]).round(2)
    return {
        "drift": tuple(map(tuple, knots.tolist())),
        "drift_z": tuple((z_sign * drift.path[:, 2:].ravel()).round(2).tolist()),
        "drift_uncertainty_nm": round(drift.uncertainty * pixel_size, 2),
        "drift_source": drift.source,
    }
