"""Saving the state on show. Every file is written in the worker."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from magicgui import widgets

from ...errors import InputError
from ...io.reading.calibration import CALIBRATION
from ...io.saving import single
from ...io.saving.folder import REPORT, Outputs, save_folder, unused_folder
from ...io.saving.products import Products
from ...pipeline.restore import psf_stack
from ...pipeline.revise import products_of
from ...progress import Progress
from ..session import Session
from ..source import file_stem
from ..state import ChannelState
from ..widgets import ask_for_folder, ask_to_save, column, combo, row
from .base import Panel

_KINDS = {
    ".tif": "TIFF (*.tif *.tiff)",
    ".json": "Report (*.json)",
    ".hdf5": "HDF5 (*.hdf5)",
    ".h5": "Calibration (*.h5)",
    ".csv": "ThunderSTORM table (*.csv)",
    ".pdf": "Figure (*.pdf *.png *.svg)",
}
Write = Callable[[Products, Path, Progress], object]
# The rows of buttons: what each saves, in a word and at length, the file's name and its writer.
SINGLES: list[list[tuple[str, str, str, Write]]] = [
    [
        ("PSF map", "the local PSFs, where the field is uneven", "psf_map.tif", single.export_psf_map),
        ("frames", "every deconvolved frame", "frames.tif", single.export_frames),
        ("FISTA", "every frame of the FISTA comparison", "fista_frames.tif", single.export_fista),
    ],
    [
        ("3D PSF", "the z-stack that Fiji opens", "psf_3d.tif", partial(single.export, Products.write_psf_3d)),
        ("spline", "a calibration for Picasso", "psf_spline.hdf5", partial(single.export, Products.write_spline)),
        ("z image", "the mean z", "reconstruction_z.tif", partial(single.export, Products.write_depth_image)),
    ],
    [
        ("sharp average", "it as it is shown", "sharp_mean.tif", partial(single.export, Products.write_sharp_mean)),
        ("error map", "the sharp average's", "sharp_error.tif", partial(single.export, Products.write_sharp_error)),
    ],
    [
        ("sharp frames", "every one", "sharp_frames.tif", partial(single.export, Products.write_sharp_frames)),
        ("time lapse", "each window", "sharp_windows.tif", partial(single.export, Products.write_sharp_windows)),
    ],
    [
        ("molecules", "ThunderSTORM's table", "molecules.csv", partial(single.export, Products.write_table)),
        ("reconstruction", "the super-resolved image", "reconstruction.tif", single.export_reconstruction),
    ],
    [
        ("for Picasso", "its table, with the YAML beside it", "molecules.hdf5", single.export_picasso),
        (
            "calibration",
            "all that was learnt, to apply to other movies",
            CALIBRATION,
            partial(single.export, Products.write_calibration),
        ),
    ],
    [
        ("report", "the verdict, the measures and the settings", REPORT, single.export_report),
        ("figure", "one page for a lab notebook", "figure.pdf", single.export_figure),
        ("2nd PSF", "the second view's", "psf_second.tif", partial(single.export, Products.write_second_psf)),
    ],
]


class ExportPanel(Panel):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        sizes, forms = [("Compact", False), ("Frame-sized", True)], [("ImageJ TIFF", False), ("OME-TIFF", True)]
        self.frame_sized = combo(
            "PSF's size", "A compact PSF suits scikit-image, and a frame-sized one DeconvolutionLab2.", sizes
        )
        self.ome = combo("PSF's format", "Both carry the pixel size.", forms)
        self.with_frames = widgets.CheckBox(
            value=True,
            text="Export all includes the frames and their mean",
            tooltip="The frames take twice the room of a 16-bit movie.",
        )
        self.all = session.button("Export all…", "Save everything that was made, in a folder.", self._save_all)
        self.psf = session.button("Export PSF…", "Save the PSF as it is aligned.", self._save_psf)
        self._singles = {
            name: session.button(f"Export {what}…", f"Save {tooltip}.", partial(self._save, name, write))
            for line in SINGLES
            for what, tooltip, name, write in line
        }
        rows = (row(*(self._singles[name] for _, _, name, _ in line)) for line in SINGLES)
        self.z_step = widgets.FloatSpinBox(
            value=100, min=10, max=2000, step=10, tooltip="Between the bead stack's planes."
        )
        self.depth = widgets.FloatSpinBox(value=5, min=0.2, max=50, step=1, tooltip="From its first plane to its last.")
        self.z_step.native.setSuffix(" nm")
        self.z_step.native.setDecimals(0)
        self.depth.native.setSuffix(" µm")
        tooltip = "Save the 3D PSF as other programs take it. Deconvolve an image saves it in a stack's own size."
        self._beads = session.button("Export as beads…", tooltip, self._save_stack)
        self._stack = row(self._beads, self.z_step, self.depth)
        self.add(column(self.frame_sized, self.ome), self.with_frames, *rows, self._stack)

    def refresh(self) -> None:
        session, state = self.session, self.session.state
        ready = session.ready or (state.found is not None and state.result is None and not session.worker.busy)
        self.all.enabled, self.psf.enabled = ready, ready and "no psf" not in state.parts()
        offered = Outputs(figure=True, sharp_frames=True).names(state.parts()) if ready else []
        for name, button in self._singles.items():
            button.enabled = name in offered
            button.native.setHidden(name not in offered and name != REPORT)
        self._beads.enabled = session.ready and bool(state.result and state.result.depth and state.result.depth.optics)
        self._stack.native.setHidden(not self._beads.enabled)
        self._singles[REPORT].enabled |= state.result is not None and not state.outdated and not session.worker.busy

    def _place(self) -> tuple[Path, str]:
        """The movie's folder, and a name for files that says the movie and its channel."""
        movie, state = self.session.movie, self.session.state
        source = state.result or state.found
        assert movie is not None and source is not None
        if state.outdated:  # by a pixel size that was still being typed
            raise InputError("The pixel size has changed since this result was made. Press Run, and then export.")
        return Path(source.report.movie or "").parent, file_stem(movie.name_of(state))

    def _save(self, name: str, write: Write) -> None:
        folder, movie = self._place()
        title, kind = f"Save {Path(name).stem}", _KINDS[Path(name).suffix]
        if path := ask_to_save(self, title, folder / f"{movie}_{name}", kind):
            self._write(write, path, f"Saved {path.name}.", for_figure=name == "figure.pdf")

    def _save_psf(self) -> None:
        write = partial(single.export_psf, frame_sized=self.frame_sized.value, ome=self.ome.value)
        self._save("psf.ome.tif" if self.ome.value else "psf.tif", write)

    def _save_stack(self) -> None:
        folder, movie = self._place()
        if path := ask_to_save(self, "Save the 3D PSF", folder / f"{movie}_psf_stack.tif", _KINDS[".tif"]):
            write = partial(
                psf_stack, self.session.state.result, path, z_step=self.z_step.value, depth=1000 * self.depth.value
            )
            self.session.start(
                lambda progress: write(
                    overwrite=True, on_progress=progress.on_update, should_stop=progress.should_stop
                ),
                lambda _: self.session.message.say(f"Saved {path.name}."),
            )

    def _save_all(self) -> None:
        folder, movie = self._place()
        if not (chosen := ask_for_folder(self, "Choose where to save", str(folder))):
            return
        path = unused_folder(Path(chosen), f"{movie}_results")
        outputs = Outputs(not self.with_frames.value, False, self.frame_sized.value, self.ome.value, figure=True)

        def write(products: Products, path: Path, progress: Progress) -> None:
            save_folder(products, path, outputs, progress)

        self._write(write, path, f"Saved everything in {path}.", for_figure=outputs.psf_only, is_everything=True)

    def _write(self, write: Write, path: Path, message: str, *, for_figure: bool, is_everything: bool = False) -> None:
        """Only a whole folder counts as saving the state, since no single file brings it back."""
        own, state = self.session.state, replace(self.session.state)  # and as it is now

        def work(progress: Progress) -> None:
            products = _products(state, progress, with_averages=for_figure)
            progress.stage("Writing")
            write(products, path, progress)

        def done(_: object) -> None:
            if is_everything:
                own.unsaved_seconds = 0.0
            self.session.message.say(message)

        self.session.start(work, done)


def _products(state: ChannelState, progress: Progress, *, with_averages: bool) -> Products:
    found = state.current_table(progress)
    if state.result is None:
        assert found is not None
        return found.products
    products = products_of(state.result, found)
    if products.sharp and state.sharp and (state.sharp_stopped or state.is_sharpened):
        products.sharp.average = state.sharp.average
    if not with_averages:
        return products
    mean = state.result.mean(on_progress=progress.on_update, should_stop=progress.should_stop)
    fista = {"FISTA average": state.fista.mean} if state.fista else {}
    return replace(products, averages={"Deconvolved average": mean, **fista})
