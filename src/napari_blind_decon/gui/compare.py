"""The "Compare and track PSFs" widget. It also compares two tables."""

from __future__ import annotations

from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import napari
import numpy as np
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure

from ..deconvolution.comparison import BEST_GAUSSIAN
from ..describe import width_of
from ..errors import InputError
from ..model.given import GivenPsf
from ..model.images.measures import resized
from ..pipeline.reporting import measures_of
from ..pipeline.tracking import PsfPair, history
from ..plots import X_COLOUR, Y_COLOUR
from ..report import Report
from ..table.measuring import Agreement
from .panels.base import PSFS
from .plots import Plot
from .state import ChannelState
from .tool import ToolWidget
from .widgets import Dropdown, ValueTable, ask_for_folder, ask_to_open, heading, page, row

BROWSE, SHOWN = "A file…", 21
ABERRATIONS = {"astigmatism": ("5", "6"), "coma": ("7", "8"), "spherical": ("11",)}


class CompareWidget(ToolWidget):
    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__(napari_viewer)
        self._files: list[Path] = []
        self.psfs = [
            Dropdown("", "A PSF that was recovered here, a saved one, or beads.", partial(self._psfs, n))
            for n in (0, 1)
        ]
        self.tables = [Dropdown("", "A table that is open here.", self._tables) for _ in (0, 1)]
        for choice in self.psfs:
            choice.box.native.activated.connect(lambda _, choice=choice: self._browse(choice))
        self.pair = Plot(250, "Both PSFs, their difference and their profiles.")
        self.figures = ValueTable()
        self.agreement = ValueTable()
        self.history = Plot(330, "Each result by its movie's date. Hollow points are doubtful.")
        self._lines = [
            row(
                *(choice.box for choice in self.psfs),
                self.button("Compare", "Align the second PSF to the first, and show their difference.", self._compare),
            ),
            self.button("Track a folder…", "Plot the PSFs of all results in a folder by date.", self._track),
            row(
                *(choice.box for choice in self.tables),
                self.button("Match", "Pair the two tables' localisations, frame by frame.", self._match),
            ),
        ]
        psfs, track, tables = self._lines
        parts = heading("Two PSFs"), psfs, self.figures, self.pair, heading("Over time"), track, self.history
        self.lay_out(self.message, page(*parts, heading("Two tables of one movie"), tables, self.agreement))

    def _named_states(self) -> list[tuple[str, ChannelState]]:
        """Return every channel of every open movie with its name, the latest movie first."""
        return [(movie.name_of(state), state) for movie in reversed(self.open_movies.movies) for state in movie.layers]

    def _tables(self, _: object) -> list[tuple[str, Any]]:
        return [(name, state) for name, state in self._named_states() if state.localised]

    def _psfs(self, place: int, _: object) -> list[tuple[str, Any]]:
        """Return the entries of the first or the second list. Only the second PSF can be fitted to the other."""
        gaussian = [("The best-fitting Gaussian", BEST_GAUSSIAN)] if place == 1 else []
        recovered = [(name, state) for name, state in self._named_states() if _psf_of(state)]
        files = [(f"{path.parent.name}/{path.name}", path) for path in self._files]
        return [*gaussian, *recovered, *files, (BROWSE, BROWSE)]

    def _browse(self, choice: Dropdown) -> None:
        if choice.value == BROWSE and (name := ask_to_open(self, "Choose a PSF, or a z-stack of beads", PSFS)):
            self._files.append(Path(name))
            choice.value = self._files[-1]

    def refresh(self, _: object = None) -> None:
        for choice in (*self.psfs, *self.tables):
            choice.value = None if choice.value == BROWSE else choice.value  # which lists the entries again

    def _compare(self) -> None:
        chosen = [choice.value for choice in self.psfs]
        if BROWSE in chosen:
            raise InputError("Choose two PSFs. Run Blind deconvolution on a movie, or pick a file.")
        psfs = [_psf_of(each) if isinstance(each, ChannelState) else each for each in chosen]
        self.worker.start(lambda _: PsfPair.of(*psfs), self._show_pair)

    def _show_pair(self, pair: PsfPair) -> None:
        measures = [measures_of(image, pair.pixel_size_nm) for image in pair.images]
        rows = [("FWHM", *map(width_of, measures)), ("Ellipticity", *(f"{each.ellipticity:.2f}" for each in measures))]
        self.figures.fill([*rows, ("They differ by", f"{pair.distance:.1%}")])
        self.pair.plot(partial(_draw_pair, pair))

    def _track(self) -> None:
        if folder := ask_for_folder(self, "Choose a folder of results"):
            self.worker.start(
                partial(history, Path(folder)),
                lambda reports: self.history.plot(partial(_draw_history, reports)),
            )

    def _match(self) -> None:
        first, second = (choice.value for choice in self.tables)
        if first == second:
            raise InputError("Choose two different tables. Open results…, in the main dock, opens other programs' too.")
        tables = [state.localised.table for state in (first, second)]
        pixel_sizes = [state.localised.settings.pixel_size for state in (first, second)]
        self.worker.start(lambda _: Agreement.of(tables, pixel_sizes), self._show_agreement)

    def _show_agreement(self, found: Agreement) -> None:
        shares = "Also in the other table", *(f"{share:.1%}" for share in found.shares)
        self.agreement.fill(
            [shares, ("Common offset", f"{found.offset:.1f} nm"), ("Median distance", f"{found.apart:.1f} nm")]
        )


def _psf_of(state: ChannelState) -> GivenPsf | None:
    source = state.result if state.run else state.saved
    return GivenPsf.of_array(source.psf, source.settings.pixel_size) if source and source.psf.size else None


def _draw_pair(pair: PsfPair, figure: Figure) -> None:
    first, second = (resized(image, (SHOWN, SHOWN)) for image in pair.images)
    most, unit = float(np.abs(first - second).max()) or 1.0, pair.pixel_size_nm or 1
    shown = (
        ("First", np.abs(first) ** 0.5),
        ("Second", np.abs(second) ** 0.5),
        (f"Difference, ±{most:.0%}", first - second),
    )
    for n, (title, image) in enumerate(shown):
        axes = figure.add_axes((n / 3 + 0.01, 0.48, 0.31, 0.43), title=title, xticks=[], yticks=[])
        axes.imshow(image, "magma" if n < 2 else "coolwarm", clim=(0, 1) if n < 2 else (-most, most))
    for n, name in enumerate("xy"):
        axes = figure.add_axes(
            (0.08 + 0.49 * n, 0.13, 0.41, 0.3), xlabel=f"{name} ({'nm' if pair.pixel_size_nm else 'px'})"
        )
        for image, colour, label in ((first, Y_COLOUR, "first"), (second, X_COLOUR, "second")):
            axes.plot((np.arange(SHOWN) - SHOWN // 2) * unit, image.take(SHOWN // 2, n), color=colour, label=label)
    axes.legend(frameon=False, handlelength=0.8, borderaxespad=0)


def _draw_history(reports: list[Report], figure: Figure) -> None:
    dates: Any = np.array([datetime.fromisoformat(report.recorded or "") for report in reports])
    is_reliable = np.array([report.verdict_on("psf") == "reliable" for report in reports])
    plots = _history_curves(reports)
    figure.subplots_adjust(0.16, 0.11, 0.97, 0.97)
    for axes, (title, curves) in zip(figure.subplots(len(plots), sharex=True), plots.items(), strict=True):
        for (name, values), colour in zip(curves.items(), (X_COLOUR, Y_COLOUR, "grey"), strict=False):
            heights = np.array(values, float)
            axes.plot(dates, heights, "o-", color=colour, fillstyle="none", markersize=4, label=name)
            axes.plot(dates[is_reliable], heights[is_reliable], "o", color=colour, markersize=4)
        axes.set_ylabel(title)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))
        if len(curves) > 1:
            axes.legend(frameon=False, ncols=3, handlelength=1, columnspacing=1)


def _history_curves(reports: list[Report]) -> dict[str, dict[str, list[Any]]]:
    """Return each plot's curves by their names. A curve has a value, or None, for each report."""
    psfs = [report.psf for report in reports]
    plots: dict[str, dict[str, list[Any]]] = {
        "FWHM (nm)": {"x": [psf.fwhm_x_nm for psf in psfs], "y": [psf.fwhm_y_nm for psf in psfs]},
        "Ellipticity": {"": [psf.ellipticity for psf in psfs]},
    }
    if any(report.aberrations for report in reports):
        plots["rad RMS"] = {
            name: [_aberration(report, terms) for report in reports] for name, terms in ABERRATIONS.items()
        }
    return plots


def _aberration(report: Report, terms: tuple[str, ...]) -> float | None:
    """Return the joint size of some Zernike terms, in radians RMS."""
    return float(np.linalg.norm([report.aberrations[noll] for noll in terms])) if report.aberrations else None
