"""What ties two views together: their map, and their common z."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ..calibrate.fitted_sample import NoSpot
from ..calibrate.views.beads import bead_centres
from ..calibrate.views.depth import PairDepth, pair_depth
from ..calibrate.views.registration import FEWEST_BEADS, Registered, by_beads, by_molecules, updated_by_beads
from ..errors import InputError
from ..fitting.columns import positions
from ..fitting.finder import Finder
from ..fitting.fit import Fitter
from ..fitting.pair_finder import PairFinder
from ..io.reading.recording import Recording
from ..model.pupil import Microscope
from ..model.view_map import ViewMap
from ..parallel import thread_map
from ..preprocess.halves import AXES, coincidence
from ..preprocess.sample import scattered
from ..progress import Progress
from ..report import Judgement, PsfMeasures, Registration, Report, Subject
from ..settings import Settings
from .analysis import Analysis
from .source import origin
from .views import probe_of, saved_pair

PAIRED_BLOCKS, DEPTH_CLIPS, CELLS = 3, 4, 5
FIRST_ONLY = "The deconvolved and sharp frames are of the first view. The table of molecules has both."
OWN_Z = "Each colour's z counts from its own focus, and may point the other way. They are not registered in z."


@dataclass(frozen=True, eq=False)
class Pairing:
    """The map is between the views' own parts of the frame."""

    view_map: ViewMap | None = None
    source: Literal["molecules", "beads", "calibration"] | None = None
    same_blinks: bool = False
    registered: Registered | None = None
    apart_nm: float | None = None
    # Whether the movie's own beads gave the map, or were there in both views and could not be paired by it.
    own_beads: Literal["paired", "unpaired"] | None = None

    @classmethod
    def by_beads(cls, first: np.ndarray, second: np.ndarray, shape: tuple[int, ...]) -> Pairing:
        found = by_beads(first, second, shape)
        return cls(found.view_map, "beads", registered=found) if found else cls()

    def with_own_beads(self, first: np.ndarray, second: np.ndarray, shape: tuple[int, ...]) -> Pairing:
        """Return the pairing that the movie's own beads give. They overrule a saved map or a slide of beads."""
        if not len(first) or not len(second):
            return self
        if self.view_map is None:
            found = by_beads(first, second, shape)
        else:
            found = updated_by_beads(self.view_map, first, second, shape)
        if found is None:
            return replace(self, own_beads="unpaired")
        return Pairing(found.view_map, "beads", registered=found, own_beads="paired")

    def summary(self, second_psf: PsfMeasures, pixel_size: float | None) -> Registration:
        told = Registration(source=self.source, second_psf=second_psf, same_blinks=self.same_blinks)
        if self.view_map is None:
            return told
        more = {
            "mirrored": bool(np.linalg.det(self.view_map.matrix) < 0),
            "degree": len(self.view_map.terms) // 3,
            "planes_apart_nm": self.apart_nm and round(self.apart_nm, 1),
        }
        if found := self.registered:
            more |= {"pairs": len(found.places)}
        if found and pixel_size and len(found.places) >= FEWEST_BEADS:  # with fewer, none can be held out
            low, span = found.places.min(axis=0), np.ptp(found.places, axis=0) + 1e-6
            cell = ((found.places - low) / span * CELLS).astype(int) @ [CELLS, 1]
            both = np.hstack([found.places, found.misses * pixel_size])
            misses = tuple(tuple(np.median(both[cell == each], axis=0).round(1).tolist()) for each in np.unique(cell))
            more |= {"residual_nm": round(found.residual * pixel_size, 1), "misses": misses}  # type: ignore[dict-item]
        return told.model_copy(update=more)


def pairing_of(views: list[Analysis], parts: list[Settings], progress: Progress) -> Pairing:
    """By the blinks, or else by what was given. Beads in the movie are found later, and then come before that."""
    progress.stage("Registering the views")
    first, second = (view.recorded for view in views)
    if len(views[0].movie) == len(views[1].movie) and len(first) == len(second):
        probe = probe_of(first, progress)
        if rough := coincidence(probe, probe_of(second, progress, len(probe))):
            finders = [_finder(view, progress) for view in views]
            chosen = scattered(finders[0].blocks(), PAIRED_BLOCKS)
            rows = (np.concatenate([f.molecules for f in thread_map(finder, chosen)]) for finder in finders)
            places = (np.column_stack([own["frame"], positions(own)]) for own in rows)
            if found := by_molecules(next(places), next(places), rough, first.shape[1:]):
                return Pairing(found.view_map, "molecules", True, found)
    settings, corners = parts[0], [-np.array(origin(part)[1:]) for part in parts]
    if (settings.dyes or 2) != 2:
        raise InputError("The views don't show the same blinks, so each is one colour. Leave the number of dyes out.")
    saved = saved_pair(settings.register_by or settings.psf)
    if saved and (view_map := saved.channels[1].from_first):
        return Pairing(view_map.moved(*corners), "calibration")
    if settings.register_by is None:
        return Pairing()
    if saved:
        raise InputError(f"The views in {settings.register_by} were not registered. Choose other results, or beads.")
    beads = [
        bead_centres(picture, _finder(view, progress).fitter)
        for picture, view in zip(_bead_pictures(parts, views, progress), views, strict=True)
    ]
    if (pairing := Pairing.by_beads(beads[0], beads[1], first.shape[1:])).view_map is None:
        raise InputError(
            f"The {len(beads[0])} and {len(beads[1])} beads of {settings.register_by} can't be paired. "
            "Record at least three, well apart, that show in both views."
        )
    return pairing


def joint_depth(
    views: list[Analysis], pairing: Pairing, microscope: Microscope, progress: Progress
) -> PairDepth | None:
    """None where there are too few molecules."""
    assert pairing.view_map is not None
    first, second = (_finder(view, progress) for view in views)
    finder = PairFinder(first.movie, first.camera, first.fitter, second=second, view_map=pairing.view_map)
    window = tuple(slice(max(n // 2 - 64, 0), min(n // 2 + 64, n)) for n in first.movie.shape[1:])
    count = max(2, round(DEPTH_CLIPS * 64**2 / np.prod([span.stop - span.start for span in window])))
    found = thread_map(lambda block: finder.clips(finder.read(block), window), scattered(finder.blocks(), count))  # type: ignore[arg-type]
    try:
        return pair_depth(
            [each[0] for each in found if each], [first.fitter, second.fitter], pairing.view_map, microscope, progress
        )
    except NoSpot:
        return None


def _finder(view: Analysis, progress: Progress) -> Finder:
    channel = view.channel(progress)
    return Finder(view.recorded, view.camera(progress), Fitter.of(channel.psf, channel.likelihood, progress.check))


def _bead_pictures(parts: list[Settings], views: list[Analysis], progress: Progress) -> list[np.ndarray]:
    assert parts[0].register_by is not None
    recording, pictures = Recording(parts[0].register_by, progress), []
    for number, (part, view) in enumerate(zip(parts, views, strict=True)):
        if part.views in AXES:
            frames = recording.first_movie()[:32]
        elif "channel" in recording.choices:
            frames = recording.movie(channel=(part.channel or 0) + number)[:32]
        else:  # two slices, one for each view
            frames = (
                recording.first_movie()[number : number + 1]
                if len(recording.first_movie()) == 2
                else np.zeros((1, 0, 0))
            )
        (_, top, left), (_, height, width) = origin(part), view.movie.shape
        pictures.append(frames.mean(axis=0, dtype=np.float32)[top : top + height, left : left + width])
        if pictures[-1].shape != (height, width):
            raise InputError(
                f"{part.register_by} doesn't hold both views as the movie does. Record the beads the same way."
            )
    return pictures


def worse_of(report: Report, second: Report, about: Subject) -> Report:
    """With the second view's doubts, if it has any."""
    if second.on(about)[0] == "reliable":
        return report
    own = {g.code: g.text for g in report.grounds if g.about == about and report.on(about)[0] != "reliable"}
    its = {f"second {g.code}": f"Second view: {g.text}" for g in second.grounds if g.about == about}
    return report.judged(about, Judgement("doubtful", own | its))
