"""Saving the chosen channel's results. Every file is written in the worker."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from magicgui import widgets

from ...errors import InputError
from ...io.folder import unused_folder
from ...io.names import PSF, REPORT
from ...pipeline.files import FIGURE, FISTA, LINEAR, Outputs, Saving
from ...pipeline.restore import psf_stack
from ...progress import Progress
from ..session import Session
from ..source import file_stem
from ..state import ChannelState
from ..widgets import ask_for_folder, ask_to_save, column, combo, row
from .base import Panel
from .picture import PicturePanel

_KINDS = {
    ".tif": "TIFF (*.tif *.tiff)",
    ".json": "Report (*.json)",
    ".hdf5": "HDF5 (*.hdf5)",
    ".h5": "Calibration (*.h5)",
    ".csv": "ThunderSTORM table (*.csv)",
    ".pdf": "Figure (*.pdf *.png *.svg)",
}
# The rows of buttons: what each saves, in a word and at length, and the file's name.
SINGLES = [
    [
        ("PSF in focus", "the PSF of a molecule in focus, as a small bead would show it", "psf_in_focus.tif"),
        ("PSF map", "the local PSFs, where the PSF changes over the field", "psf_map.tif"),
    ],
    [
        ("frames", "every deconvolved frame", "frames.tif"),
        ("FISTA", "every frame of the FISTA comparison", "fista_frames.tif"),
    ],
    [
        ("3D PSF", "the 3D PSF as a z-stack for Fiji", "psf_3d.tif"),
        ("spline", "the 3D PSF as a spline calibration for Picasso", "psf_spline.hdf5"),
        ("z image", "the mean z in each pixel of the super-resolved image", "reconstruction_z.tif"),
    ],
    [
        ("sharp average", "the sharp average as it is shown", "sharp_mean.tif"),
        ("error map", "what the sharp average leaves unexplained", "sharp_error.tif"),
    ],
    [
        ("sharp frames", "every sharp frame", "sharp_frames.tif"),
        ("time lapse", "the sharp average of each window", "sharp_windows.tif"),
    ],
    [
        ("localisations", "the table, in ThunderSTORM's format", "molecules.csv"),
        ("reconstruction", "the super-resolved image", "reconstruction.tif"),
    ],
    [
        ("for Picasso", "the table in Picasso's format, with the YAML beside it", "molecules.hdf5"),
        ("calibration", "the PSF and the camera's noise, to apply to other movies", "calibration.h5"),
    ],
    [
        ("report", "the verdict, the measures and the settings", REPORT),
        ("figure", "one page for a lab notebook", FIGURE),
        ("2nd PSF", "the second view's PSF", "psf_second.tif"),
    ],
]


class ExportPanel(Panel):
    def __init__(self, session: Session, picture: PicturePanel) -> None:
        super().__init__(session)
        self._picture = picture
        sizes, forms = [("Compact", False), ("Frame-sized", True)], [("ImageJ TIFF", False), ("OME-TIFF", True)]
        self.frame_sized = combo(
            "PSF file's size", "A compact PSF suits scikit-image, and a frame-sized one DeconvolutionLab2.", sizes
        )
        self.ome = combo("PSF file's format", "Both carry the pixel size.", forms)
        self.with_frames = widgets.CheckBox(
            value=True,
            text="Export all includes the frames and their mean",
            tooltip="The frames take twice the room of a 16-bit movie.",
        )
        self.all = session.button("Export all…", "Save everything that was made, in a folder.", self._save_all)
        self.psf = session.button("Export PSF…", "Save the PSF as it is aligned.", self._save_psf)
        self._singles = {
            name: session.button(f"Export {what}…", f"Save {tooltip}.", partial(self._save, name))
            for line in SINGLES
            for what, tooltip, name in line
        }
        rows = (row(*(self._singles[name] for _, _, name in line)) for line in SINGLES)
        self.z_step = widgets.FloatSpinBox(
            value=100, min=10, max=2000, step=10, tooltip="The distance between the exported stack's planes."
        )
        self.depth = widgets.FloatSpinBox(value=5, min=0.2, max=50, step=1, tooltip="The exported stack's whole depth.")
        self.z_step.native.setSuffix(" nm")
        self.z_step.native.setDecimals(0)
        self.depth.native.setSuffix(" µm")
        tooltip = "Save the 3D PSF as a bead's z-stack, for other deconvolution programs."
        self._beads = session.button("Export as beads…", tooltip, self._save_stack)
        self._stack = row(self._beads, self.z_step, self.depth)
        self.add(column(self.frame_sized, self.ome), self.with_frames, *rows, self._stack)

    def refresh(self) -> None:
        session, state = self.session, self.session.state
        ready = session.ready or (state.localised is not None and state.result is None and not session.worker.busy)
        offered = state.files() if ready else []
        self.all.enabled, self.psf.enabled = ready, PSF in offered
        if session.is_picture:
            self.all.enabled = self.psf.enabled = self._picture.can_export
        for name, button in self._singles.items():
            button.enabled = name in offered
            button.native.setHidden(name not in offered and name != REPORT)
        depth = state.result.channel.depth if state.result else None
        self._beads.enabled = session.ready and bool(depth and depth.optics)
        self._stack.native.setHidden(not self._beads.enabled)
        is_current = state.result is not None and not state.outdated and not session.worker.busy
        self._singles[REPORT].enabled = ready or is_current  # a failed run has a report too

    def _place(self) -> tuple[Path, str]:
        """Return the movie's folder, and a name for files that says the movie and its channel."""
        movie, state = self.session.movie, self.session.state
        source = state.result or state.localised
        assert movie is not None and source is not None
        if state.outdated:  # by a pixel size that was still being typed
            raise InputError("The pixel size has changed since this result was made. Press Run, and then export.")
        return Path(source.report.movie or "").parent, file_stem(movie.name_of(state))

    def _save(self, name: str, suggested: str = "") -> None:
        folder, movie = self._place()
        title, kind = f"Save {Path(name).stem}", _KINDS[Path(name).suffix]
        if path := ask_to_save(self, title, folder / f"{movie}_{suggested or name}", kind):
            self._write(lambda saving: saving.save_one(name, path), f"Saved {path.name}.", with_means=name == FIGURE)

    def _save_psf(self) -> None:
        if self.session.is_picture:
            self._picture.export_psf()
            return
        self._save(PSF, "psf.ome.tif" if self.ome.value else PSF)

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
        if self.session.is_picture:
            self._picture.export_all()
            return
        folder, movie = self._place()
        if not (chosen := ask_for_folder(self, "Choose where to save", str(folder))):
            return
        path = unused_folder(Path(chosen), f"{movie}_results")
        message, with_means = f"Saved everything in {path}.", not self.with_frames.value
        self._write(lambda saving: saving.save_all(path), message, with_means=with_means, is_everything=True)

    def _write(
        self, write: Callable[[Saving], object], message: str, *, with_means: bool, is_everything: bool = False
    ) -> None:
        """Write in the worker. Only a whole folder counts as saving the work, since no single file brings it back."""
        state, snapshot = self.session.state, replace(self.session.state)
        outputs = Outputs(
            psf_only=not self.with_frames.value, frame_sized_psf=self.frame_sized.value, ome=self.ome.value, figure=True
        )

        def work(progress: Progress) -> None:
            saving = _saving(snapshot, outputs, progress, with_means=with_means)
            progress.stage("Writing")
            write(saving)

        def done(_: object) -> None:
            if is_everything:
                state.unsaved_seconds = 0.0
            self.session.message.say(message)

        self.session.start(work, done)


def _saving(state: ChannelState, outputs: Outputs, progress: Progress, *, with_means: bool) -> Saving:
    """Return what writes the results as they are shown. The figure needs means that no written stack leaves."""
    saving = Saving(state.everything(progress), outputs, progress)
    if state.sharp and (state.sharp_stopped or state.is_sharpened):
        saving.sharp_average = state.sharp.average
    if with_means and state.result:
        saving.means[LINEAR] = state.result.mean(on_progress=progress.on_update, should_stop=progress.should_stop)
        if state.fista and state.is_fista_averaged:
            saving.means[FISTA] = state.fista.means.images[1]
    return saving
