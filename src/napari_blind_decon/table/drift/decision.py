"""Deciding whether a table has a drift, what it is measured on, and whether it can be taken out."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...findings import Finding, doubt, notice
from ...progress import Progress
from ..store import Table
from .beads import by_beads, cover
from .blinks import FirstSightings
from .halves import significance
from .path import HARMLESS, Drift, spread_of
from .structure import CLEAR, STEPS, Structure

CONTRADICTED = 4.0  # standard errors by which the molecules must speak against the beads


@dataclass(frozen=True)
class DriftDecision:
    """What a table shows of its drift."""

    drift: Drift | None = None  # to take out
    is_still: bool = False  # there was enough to go by, and it showed no drift
    left_px: float = 0.0  # RMS of the drift that is evidently left in, where that is enough to do harm

    def findings(self, pixel_size_nm: float, *, was_asked: bool) -> list[Finding]:
        """Return a doubt if drift is left in, and tell a user who asked for the correction why there was none."""
        findings = []
        if self.left_px:
            findings.append(doubt("table", "drift", error_nm=self.left_px * pixel_size_nm))
        if was_asked and self.drift is None:
            findings.append(notice("table", "no drift: still" if self.is_still else "no drift: not measured"))
        return findings


def measure_drift(
    table: Table, shape: tuple[int, ...], progress: Progress, beads: np.ndarray | None = None
) -> Drift | None:
    """Return the drift where it is clearly measured. `beads` are rows too."""
    return find_drift(table, shape, progress, beads).drift


def find_drift(
    table: Table, shape: tuple[int, ...], progress: Progress, beads: np.ndarray | None = None
) -> DriftDecision:
    """Measure the drift on the beads' rows, where the molecules don't contradict them, or else on the structure."""
    progress.stage("Measuring drift", STEPS)
    blinks = FirstSightings.of(table, shape, progress)
    structure = Structure.of(blinks, progress)
    drift, left = structure.drift(progress) if structure else (None, 0.0)
    if beads is not None and cover(beads, blinks.rows["frame"]):
        on_beads = by_beads(beads, drift)
        if not _is_contradicted(on_beads, drift, blinks, structure):
            return DriftDecision(on_beads) if on_beads.path.any() else DriftDecision(is_still=True)
    if not len(blinks.rows):
        return DriftDecision()
    left = max(left, _unfollowed(drift, blinks, structure))
    is_harmful = left > max(HARMLESS, 2 * float(np.median(blinks.rows["uncertainty"])))
    is_still = structure is not None and structure.is_matched and drift is None and not is_harmful
    return DriftDecision(drift, is_still, left if is_harmful else 0.0)


def _is_contradicted(on_beads: Drift, drift: Drift | None, blinks: FirstSightings, structure: Structure | None) -> bool:
    """Tell whether the molecules clearly don't go with the beads, which then are loose, or no beads at all."""
    if significance(blinks.fits(on_beads) - blinks.fits(None)) < -CONTRADICTED:
        return True
    if structure is None or not structure.is_matched:
        return False
    rivals: list[Drift | None] = [None]
    if drift is not None:  # it was fitted to the structure, so it counts only where it differs beyond its errors
        apart = spread_of((on_beads.at(blinks.rows["frame"]) - drift.at(blinks.rows["frame"]))[:, :2])
        rivals += [drift] if apart > max(CLEAR * drift.uncertainty, HARMLESS) else []
    return any(structure.preference(on_beads, rival) < -CONTRADICTED for rival in rivals)


def _unfollowed(drift: Drift | None, blinks: FirstSightings, structure: Structure | None) -> float:
    """Return the RMS of the drift that the blinks' steps still show, unless the structure shows it to be a flow."""
    travel = blinks.common_travel(drift)
    if travel is None:
        return 0.0
    both = replace(travel, path=travel.path + drift.at(travel.frames)[:, :2]) if drift else travel
    if structure is not None and structure.is_matched and structure.preference(both, drift) < -CLEAR:
        return 0.0
    return spread_of(travel.path)
