"""The search for a clip's blinks. It starts from each frame's own molecules, and lowers the cost by local moves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...model.likelihood import THRESHOLD, penalty
from ...model.view_map import ViewMap
from ...preprocess.sample import Clip
from ..fit import Fitter
from ..spot import FIRST_SHAPE
from .blink import PRECISION, SHARE, USUAL, Blinks, Prior
from .chains import UNKNOWN_FLICKER, chained, common_share
from .edits import births, refits
from .fitter import BlinkFitter
from .junctions import Junctions
from .layout import ViewLayout
from .levels import with_whole_steps
from .motion import are_moving
from .moves import UNTOUCHED, Moves
from .neighbours import BlinkIndex
from .outsiders import with_tails_moved_out
from .revisions import SAME_SPOT, Revisions
from .sightings import Sightings
from .sums import Sums, faint_blinks
from .views import SearchedView

SWEEPS = 5
SUMS_SWEEP = 1  # from where on the residual is clean enough to be summed
STILL_SWEEPS = 1, 3  # before which the still image is corrected again
LOWER = 0.8  # of the threshold, in one of two views
LIKELIER = 3.0  # a blink costs so much more than a molecule in one frame, since it has more ways to fit the noise
# The PSF's error is the same in all of a blink's frames, and adds up. This share of it looks like a neighbour.
LIKE_A_NEIGHBOUR = 0.5
LEAST_MISMATCH = 0.02


def fit_blinks(clip: Clip, fitter: Fitter) -> Sightings:
    """Return the blinks of a clip. The fitter is the one for the whole field.

    What a raised threshold leaves out is fitted all the same, so that it disturbs no neighbour.
    """
    view = SearchedView.of(clip, replace(fitter, threshold=min(fitter.threshold, THRESHOLD)))
    return _found(ViewLayout.of([view], tied=False), fitter)


def fit_blinks_in_pair(clips: Sequence[Clip], fitters: Sequence[Fitter], view_map: ViewMap, *, tied: bool) -> Sightings:
    """Return the blinks that two views of the same frames show together.

    The map is between the whole fields. `tied` views share one axis of z; others have their own shapes.
    """
    corners = [-np.array([span.start for span in clip.window]) for clip in clips]
    first, second = (replace(fitter, threshold=LOWER * min(fitter.threshold, THRESHOLD)) for fitter in fitters)
    views = [SearchedView.of(clips[0], first), SearchedView.of(clips[1], second, view_map.moved(*corners))]
    return _found(ViewLayout.of(views, tied=tied), fitters[0])


def _found(layout: ViewLayout, rules: Fitter) -> Sightings:
    """Return the views' blinks, by the threshold and the likelihood of one fitter."""
    search, start = _Search.of(layout, rules)
    blinks, sums = search.swept(start, is_still=True)
    if are_moving(blinks, search.fitter.spot, search.fitter.frames):
        layout.exchange(blinks.as_molecules(), start.as_molecules())
        blinks, sums = search.swept(start, is_still=False)
    blinks = with_tails_moved_out(search.fitter, blinks)
    for view in layout.views:
        view.weigh_anew()
    measured = search.fitter.measured(blinks, curved=True, with_rises=True)
    return Sightings.of(layout, measured, search.fitter.prior, sums, search.least_snr, search.least_sum)


@dataclass(frozen=True)
class _Search:
    layout: ViewLayout
    fitter: BlinkFitter
    least_snr: float  # in one frame
    least_sum: float  # and in a sum of frames

    @classmethod
    def of(cls, layout: ViewLayout, rules: Fitter) -> tuple[_Search, Blinks]:
        """Return the search, with what the frames' own molecules show of the dye, and its first blinks."""
        views = [view.for_compiled(shapes.start) for view, shapes in zip(layout.views, layout.shapes, strict=True)]
        birth = penalty(layout.columns.shape[1] - FIRST_SHAPE) + LIKELIER
        mismatch = float(np.hypot(rules.likelihood.mismatch, max(LEAST_MISMATCH, LIKE_A_NEIGHBOUR * rules.psf_error)))
        prior = Prior(layout.columns, UNKNOWN_FLICKER, birth, mismatch)
        fitter = BlinkFitter((views[0], views[-1]), len(views), prior, rules.check)
        molecules = layout.first_molecules()
        blinks, were, flicker = chained(fitter, molecules)
        is_chain = blinks.lengths > 1
        layout.exchange(molecules[were[is_chain[blinks.owners]]], blinks[np.flatnonzero(is_chain)].as_molecules())
        least_snr = rules.likelihood.least_snr(rules.threshold, rules.spot.extent)
        least_sum = rules.likelihood.least_sum(rules.threshold, rules.spot.extent)
        search = cls(layout, replace(fitter, prior=prior._replace(flicker=flicker)), least_snr, least_sum)
        blinks = search._refitted(blinks, np.arange(len(blinks)))
        if len(views) > 1 and layout.shapes[0] == layout.shapes[1] and (share := common_share(blinks)):
            prior.columns[USUAL, SHARE], prior.columns[PRECISION, SHARE] = share
            blinks = search._refitted(blinks, np.arange(len(blinks)))
        return search, blinks

    def swept(self, blinks: Blinks, *, is_still: bool) -> tuple[Blinks, Sums]:
        """Return the blinks once no move helps, and the first view's sums.

        Unless the molecules are still, none is taken to hide in another's light.
        """
        fitter, due, sums = self.fitter, np.arange(len(blinks)), []
        for sweep in range(SWEEPS):
            if sweep in STILL_SWEEPS and self.layout.views[0].has_still_image:
                blinks, brighter = with_whole_steps(fitter, self.layout, blinks)
                due = np.union1d(due, brighter)
                for view in self.layout.views:
                    view.correct_still_image()
            index = BlinkIndex(blinks, fitter.spot)
            moves = self._proposed(blinks, index, due, is_still)
            if sweep == SUMS_SWEEP:
                sums = [Sums.of(view, self.least_sum) for view in fitter.views[: fitter.view_count]]
                faint = faint_blinks(fitter, self.layout, sums, self.least_sum)
                overlaps = index.near(faint.positions, faint.first, faint.end, 1)[1][:, 0]
                moves.append(births(fitter.prior, faint[np.flatnonzero(is_still | (overlaps < SAME_SPOT))]))
            if sweep:
                moves.append(refits(fitter.prior, blinks, due))
            blinks, fates = fitter.after(blinks, index, moves)
            due = np.flatnonzero(fates > UNTOUCHED)
            if sweep >= STILL_SWEEPS[-1] and not len(due):
                break
        return self._refitted(blinks, due), sums[0]

    def _proposed(self, blinks: Blinks, index: BlinkIndex, due: np.ndarray, is_still: bool) -> list[Moves]:
        """Return the moves for the blinks that are due. Of two that concern one blink, the earlier comes first."""
        fitter, own = self.fitter, self.fitter.measured(blinks[due], curved=True)
        alone = Revisions(fitter, blinks, index, due, own)
        together = Junctions.of(fitter.prior, blinks, index, due, own)
        moves = [alone.cuts(), together.links(fitter.spot.sigma, across_gaps=is_still)]
        if is_still:
            moves += [together.bridges(), together.returns(), together.steps(), alone.splits()]
        shaped = (view for view, shapes in enumerate(self.layout.shapes) if shapes.stop > shapes.start)
        return [*moves, alone.extensions(among_others=is_still), *map(alone.twins, shaped)]

    def _refitted(self, blinks: Blinks, chosen: np.ndarray) -> Blinks:
        moves = refits(self.fitter.prior, blinks, chosen)
        return self.fitter.after(blinks, BlinkIndex(blinks, self.fitter.spot), [moves])[0]
