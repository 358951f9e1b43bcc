"""What ties two views together: their map, and their common z."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from ...fitting.columns import positions, standing_out
from ...fitting.finder import Finder
from ...fitting.fit import Fitter
from ...fitting.pair_finder import PairFinder
from ...model.calibration import Channel, Pairing
from ...model.microscope import Microscope
from ...model.view_map import ViewMap
from ...parallel import thread_map
from ...preprocess.halves import coincidence
from ...preprocess.sample import scattered
from ...preprocess.view import View, probe_of
from ...progress import Progress
from ..fitted_sample import NoSpot
from .depth import PairDepth, pair_depth
from .registration import FEWEST_BEADS, Registered, by_beads, by_molecules, updated_by_beads

PAIRED_BLOCKS = 3
DEPTH_CLIPS, DEPTH_SIDE = 4, 128  # of 64 × 64 px or their equal; px of the field's middle that they are cut from
CELLS = 5  # along each axis, in which the misses are summarised


def flat_fitter(channel: Channel, progress: Progress) -> Fitter:
    assert channel.likelihood is not None
    return Fitter.of(channel.shaped, channel.likelihood, progress.check)


def _finders(views: Sequence[View], channels: Sequence[Channel], progress: Progress) -> list[Finder]:
    return [
        Finder(view.recorded, view.camera(progress), flat_fitter(channel, progress))
        for view, channel in zip(views, channels, strict=True)
    ]


def pairing_by_blinks(views: Sequence[View], channels: Sequence[Channel], progress: Progress) -> Pairing | None:
    """Return the pairing of two views that show the same blinks, or None where they don't."""
    first, second = views
    if len(first.frames) != len(second.frames) or len(first.recorded) != len(second.recorded):
        return None
    probe = probe_of(first.recorded, progress)
    if not (rough := coincidence(probe, probe_of(second.recorded, progress, len(probe)))):
        return None
    finders, places = _finders(views, channels, progress), []
    blocks = scattered(finders[0].blocks(), PAIRED_BLOCKS)
    for finder in finders:
        rows = np.concatenate([standing_out(found.molecules) for found in thread_map(finder, blocks)])
        places.append(np.column_stack([rows["frame"], positions(rows)]))
    found = by_molecules(places[0], places[1], rough, first.frames.shape[1:])
    return replace(_pairing(found, "molecules"), same_blinks=True) if found else None


def pairing_by_beads(first: np.ndarray, second: np.ndarray, shape: tuple[int, ...]) -> Pairing | None:
    """Return the pairing that the (y, x) of beads in each view give, or None where they can't be paired."""
    found = by_beads(first, second, shape)
    return _pairing(found, "beads") if found else None


def with_own_beads(pairing: Pairing, first: np.ndarray, second: np.ndarray, shape: tuple[int, ...]) -> Pairing:
    """Return the pairing that a movie's own beads give. They overrule a saved map or a slide of beads."""
    if not len(first) or not len(second):
        return pairing
    if pairing.view_map is None:
        found = by_beads(first, second, shape)
    else:
        found = updated_by_beads(pairing.view_map, first, second, shape)
    if found is None:
        return replace(pairing, own_beads="unpaired")
    return replace(_pairing(found, "beads"), own_beads="paired")


def _pairing(found: Registered, source: Literal["molecules", "beads"]) -> Pairing:
    pairing = Pairing(found.view_map, source, pairs=len(found.places))
    if len(found.places) < FEWEST_BEADS:  # none can be held out
        return pairing
    low, span = found.places.min(axis=0), np.ptp(found.places, axis=0) + 1e-6
    cell = ((found.places - low) / span * CELLS).astype(int) @ [CELLS, 1]
    both = np.hstack([found.places, found.misses])
    misses = tuple(tuple(np.median(both[cell == each], axis=0).tolist()) for each in np.unique(cell))
    return replace(pairing, residual_px=found.residual, misses=misses)


def joint_depth(
    views: Sequence[View], channels: Sequence[Channel], view_map: ViewMap, microscope: Microscope, progress: Progress
) -> PairDepth | None:
    """Return the 3D PSFs of two views of the same blinks, or None where there are too few molecules."""
    first, second = _finders(views, channels, progress)
    finder = PairFinder(first.movie, first.camera, first.fitter, second=second, view_map=view_map)
    rows, columns = (
        slice(max(n // 2 - DEPTH_SIDE // 2, 0), min(n // 2 + DEPTH_SIDE // 2, n)) for n in first.movie.shape[1:]
    )
    count = max(2, round(DEPTH_CLIPS * 64**2 / ((rows.stop - rows.start) * (columns.stop - columns.start))))
    blocks = scattered(finder.blocks(), count)
    found = thread_map(lambda block: finder.clips(finder.read_with_surroundings(block), (rows, columns)), blocks)
    clips = [each[0] for each in found if each]
    try:
        return pair_depth(clips, [first.fitter, second.fitter], view_map, microscope, progress)
    except NoSpot:
        return None
