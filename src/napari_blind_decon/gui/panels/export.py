"""Saving what is on screen. Every file is written in the worker."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import numpy as np

from ...pipeline.localize import Localization, with_molecules
from ...pipeline.result import Result
from ...progress import Progress
from ...saving import single
from ..session import Session
from ..widgets import ask_to_save, combo, row
from .base import Panel

_KINDS = {
    ".tif": "TIFF (*.tif *.tiff)",
    ".json": "Report (*.json)",
    ".csv": "ThunderSTORM table (*.csv)",
    ".pdf": "Figure (*.pdf *.png *.svg)",
}


class ExportPanel(Panel):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        sizes = [("Compact", False), ("Frame-sized", True)]
        self.frame_sized = combo(
            "", "A compact PSF suits scikit-image, and a frame-sized one DeconvolutionLab2.", sizes
        )
        self.ome = combo(
            "", "The PSF's file format. Both carry the pixel size.", [("ImageJ TIFF", False), ("OME-TIFF", True)]
        )
        self._psf = session.button("Export PSF…", "Save the PSF as it is aligned.", self._save_psf)
        self._map = session.button("Export PSF map…", "Save the local PSFs, where the field is uneven.", self._save_map)
        self._frames = session.button("Export frames…", "Save every deconvolved frame.", self._save_frames)
        self._report = session.button(
            "Export report…", "Save the verdict, the measures and the settings.", self._save_report
        )
        self._figure = session.button("Export figure…", "Save one page for a lab notebook.", self._save_figure)
        self._fista = session.button("Export FISTA…", "Save every frame of the FISTA comparison.", self._save_fista)
        self._table = session.button("Export molecules…", "Save the table in ThunderSTORM's format.", self._save_table)
        self._image = session.button("Export reconstruction…", "Save the super-resolved image.", self._save_image)
        self.add(
            row(self._psf, self.frame_sized, self.ome),
            row(self._map, self._frames, self._fista),
            row(self._report, self._figure),
            row(self._table, self._image),
        )

    def refresh(self) -> None:
        session = self.session
        self._psf.enabled = self._frames.enabled = self._figure.enabled = session.ready
        self._report.enabled = session.result is not None and not session.worker.busy
        self._map.enabled = session.ready and self._result.psf_map is not None
        self._fista.enabled = session.ready and session.fista is not None
        self._table.enabled = self._image.enabled = session.ready and session.found is not None

    @property
    def _result(self) -> Result:
        assert self.session.result is not None
        return self.session.result

    @property
    def _found(self) -> Localization:
        assert self.session.found is not None
        return self.session.found

    def _save(self, name: str, write: Callable[[Path, Progress], None]) -> None:
        movie = Path(self._result.report.movie or "")
        suggestion = movie.parent / f"{movie.stem}_{name}" if movie.name else Path(name)
        path = ask_to_save(self, f"Save {Path(name).stem}", suggestion, _KINDS[Path(name).suffix])
        if path is None:
            return

        def work(progress: Progress) -> None:
            progress.stage("Writing")
            write(path, progress)

        self.session.worker.start(work, lambda _: self.session.message.say(f"Saved {path.name}."))

    def _save_psf(self) -> None:
        products, form = self._result.products(), {"frame_sized": self.frame_sized.value, "ome": self.ome.value}
        self._save(
            "psf.ome.tif" if form["ome"] else "psf.tif", lambda path, _: single.export_psf(products, path, **form)
        )

    def _save_map(self) -> None:
        products = self._result.products()
        self._save("psf_map.tif", lambda path, _: single.export_psf_map(products, path))

    def _save_frames(self) -> None:
        result = self._result
        self._save(
            "frames.tif", lambda path, progress: single.export_frames(result.products(), result.frames, path, progress)
        )

    def _save_fista(self) -> None:
        result, comparison = self._result, self._result.comparison
        assert comparison is not None
        self._save(
            "fista_frames.tif",
            lambda path, progress: single.export_frames(result.products(), comparison.frames, path, progress),
        )

    def _save_report(self) -> None:
        result = with_molecules(self._result, self.session.found)
        self._save("report.json", lambda path, _: single.export_report(result.products(), path))

    def _save_figure(self) -> None:
        session, result = self.session, with_molecules(self._result, self.session.found)
        images: dict[str, np.ndarray] = {"Deconvolved average": result.mean()}
        if session.fista is not None:
            images["FISTA average"] = session.fista.mean
        if session.found is not None:
            images["Reconstruction"] = session.found.reconstruction
        self._save("figure.pdf", lambda path, _: single.export_figure(result.products(), path, images))

    def _save_table(self) -> None:
        found = self._found
        self._save("molecules.csv", lambda path, progress: single.export_table(found.products(), path, progress))

    def _save_image(self) -> None:
        found = self._found
        self._save("reconstruction.tif", lambda path, _: single.export_reconstruction(found.products(), path))
