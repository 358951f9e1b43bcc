"""Every localisation of a movie as it was fitted, and what is known of their errors."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from ..errors import InputError
from ..findings import Finding, without
from ..model.alignment import Alignment
from ..model.calibration import Pairing
from ..progress import Progress
from ..report import CameraValues
from .beads import bead_rows, listed
from .drift import Drift, find_drift
from .evidence import TableEvidence
from .store import Table

TABLE_EVIDENCE = "table_"  # begins the keys of a table's evidence, in a report that has the PSF's too


@dataclass(frozen=True, eq=False)
class Localisations:
    """The rows are in photons, without drift, and in the whole movie's frames and pixels. Beads are flagged."""

    rows: Table
    origin: tuple[int, int, int]  # the frame, row and column at which the part that was searched begins
    shape: tuple[int, int, int]  # of that part
    pixel_size_nm: float  # by which `nena_nm` was measured
    camera: CameraValues
    findings: tuple[Finding, ...] = ()
    drift: Drift | None = None  # that was taken out
    nena_nm: float | None = None
    false_share: float | None = None
    missed_share: float | None = None
    beads: int | None = None  # None where it is unknown which rows are of beads
    per_frame: tuple[tuple[float, float, float], ...] = ()  # (frame, rows in a used frame, share of frames used)
    evidence: Mapping[str, float] = field(default_factory=dict)
    audit: TableEvidence | None = None  # the same at length, only where the rows were just fitted
    pairing: Pairing | None = None  # of two views
    # A table that was read from a file may differ in these.
    alignment: Alignment = field(default_factory=Alignment)  # that its rows and its drift have already
    fitted_count: int | None = None  # before any linking and filters that can't be undone
    light_unit: Literal["photon", "ADU"] = "photon"
    is_unfinished: bool = False  # it is of a followed movie's frames so far, and the PSF only of the latest

    def noting(self, *findings: Finding) -> Localisations:
        return replace(self, findings=(*self.findings, *findings))

    def with_drift_left_in(self, progress: Progress) -> Localisations:
        self._check_one_drift()
        rows = self.rows
        if self.drift is not None:
            rows = rows.mapped(replace(self.drift, path=-self.drift.path).removed, progress.check)
        return replace(self, rows=rows, drift=None, findings=without(self.findings, "no drift"))

    def with_drift_taken_out(self, pixel_size_nm: float, progress: Progress, *, was_asked: bool) -> Localisations:
        """Return the rows without any drift that is clearly measured."""
        self._check_one_drift()
        negative = np.minimum(self.origin[1:], 0)  # drift is looked for within the frame, which begins at 0
        molecules = listed(self.rows, progress.check)
        if negative.any():
            molecules = molecules.mapped(Alignment(*negative.tolist()).rows)
        shape = (np.add(self.origin, self.shape)[1:] - negative).tolist()
        decision = find_drift(molecules, shape, progress, bead_rows(self.rows, progress.check))
        rows = self.rows.mapped(decision.drift.removed, progress.check) if decision.drift else self.rows
        findings = (
            *without(self.findings, "drift", "no drift"),
            *decision.findings(pixel_size_nm, was_asked=was_asked),
        )
        return replace(self, rows=rows, drift=decision.drift, findings=findings)

    def _check_one_drift(self) -> None:
        if self.pairing is not None and not self.pairing.same_blinks:
            raise InputError("Each colour has a drift of its own. Change that setting, and find the molecules again.")
