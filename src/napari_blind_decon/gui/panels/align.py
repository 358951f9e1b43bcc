"""The shift and sign that blind deconvolution leaves open."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from ...errors import InputError
from ...model.alignment import Alignment
from ..plots import Plot, aligned_drawing
from ..session import Session
from ..widgets import Text, column, row
from .base import Panel, PsfChoice

ALIGNMENT = tuple(Alignment().as_settings())
ALONG_Z = ALIGNMENT[-2:]
HINT = "A movie doesn't fix the PSF's position or sign. The frames and the localisations follow what you set here."


class AlignPanel(Panel):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.reference = PsfChoice(session, "Reference", "A PSF to match in shift and sign.", [("None", "")])
        self.plot = Plot(115, "The PSF as it is aligned. The cross marks its centre pixel, and the dot its peak.")
        self._plotted: np.ndarray | None = None
        self.add(
            self.plot,
            column(*map(self.form.__getitem__, ALIGNMENT), self.form.adopt("reference", self.reference).box),
            row(
                session.button(
                    "Centre peak", "Put the brightest point on the centre pixel.", partial(self._centre, "peak")
                ),
                session.button(
                    "Centre centroid", "Put the centre of mass on the centre pixel.", partial(self._centre, "centroid")
                ),
            ),
            row(
                session.button("Align to reference", "Match the reference PSF's shift and sign.", self._match),
                session.button("Reset", "Undo all shifts and flips.", self._align),
            ),
            Text(HINT),
        )
        for name in ALIGNMENT:
            self.form[name].changed.connect(session.guarded(lambda: self._align(**self.form.values(*ALIGNMENT))))

    def refresh(self) -> None:
        self.setEnabled(self.session.ready)
        result = self.session.state.result
        psf = result.psf if result is not None and not result.has_failed else None
        if psf is not self._plotted:
            self._plotted = psf
            self.plot.plot(None if psf is None else aligned_drawing(psf))
        if result is not None:
            for name in ALONG_Z:
                self.form[name].enabled = result.channel.depth is not None
            self.form.show(result.alignment.as_settings())

    def _centre(self, point: str) -> None:
        self._align(centre=point, **self.form.values("flip", *ALONG_Z))

    def _match(self) -> None:
        if not (reference := self.reference.psf()):
            raise InputError("No reference is chosen. Pick a PSF layer or file under Reference.")
        self._align(align_to=reference, **self.form.values(*ALONG_Z))

    def _align(self, **alignment: Any) -> None:
        state = self.session.state
        if state.result is not None and self.session.ready:
            state.result, state.paused = state.result.aligned(**alignment), False
            self.session.update()
