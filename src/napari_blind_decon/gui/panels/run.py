"""The Run button: from the chosen frames to a study's PSF."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

from ...pipeline.deconvolve import solve_views
from ...pipeline.result import Result
from ...pipeline.source import origin, supplied_psf, supplied_stack
from ...pipeline.views import views_of
from ...plots import VERDICT_COLOURS
from ...progress import Progress
from ...settings import Settings
from ..contrast import contrast_limits
from ..movies import Movie
from ..session import Session
from ..source import Source
from ..study import Averages, Run, Study
from .movie import MoviePanel
from .part import PartPanel

FIRST_SECONDS = 0.2  # of averaging, before the PSF is shown; a short movie needs no more
FRESH = {"shift_y": 0, "shift_x": 0, "flip": False, "shift_z": 0, "flip_z": False, "sharpen": None}
LAYERS = ("raw average", "average", "deconvolved", "PSF mosaic", "second PSF", "PSF")


@dataclass(frozen=True)
class _Answer:
    result: Result
    run: Run | None = None
    averages: Averages | None = None


class RunStep:
    def __init__(self, session: Session, movies: MoviePanel, part: PartPanel) -> None:
        self._session, self._movies, self._part = session, movies, part
        self.button = session.button("Run", "Recover the PSF, and deconvolve the frames.", self.run)
        self.both = session.button("Two views? Run on both halves", "Both halves show the same blinks.", self._run_both)
        session.changed.connect(self._refresh)
        self._refresh()

    def _refresh(self) -> None:
        result = self._session.study.result
        self.button.enabled = self.both.enabled = not self._session.worker.busy
        self.both.native.setHidden(not (result and result.analysis.split))

    def _run_both(self) -> None:
        assert self._session.study.result is not None
        self._session.form.show({"views": self._session.study.result.analysis.split})
        self.run()

    def run(self) -> None:
        session = self._session
        source, settings, start = self._part.request()
        assert session.movie is not None
        settings = settings.changed(**FRESH | (session.study.alignment_to_repeat or {}))
        work = partial(_solve, source, self._part.second_source(), settings, self._part.psf.psf() or None, start)
        session.start(work, partial(self._take, session.movie, session.study, settings), view="Frames")

    def _take(self, movie: Movie, study: Study, asked: Settings, answer: _Answer) -> tuple[str, ...]:
        report = answer.result.report
        if answer.run is None and study.run is not None:
            text = f"This run failed, so the earlier result stays. {' '.join(report.reasons)}"
            self._session.message.say(text, VERDICT_COLOURS["failed"])
            return ()
        if asked.pixel_size is None and report.settings.pixel_size is not None:
            movie.file_pixel_size = report.settings.pixel_size
            self._movies.calibrate(movie)
        study.begin(answer.result, answer.run, answer.averages)
        return LAYERS if answer.run else ()


def _solve(
    source: Source, second: Source | None, settings: Settings, psf: Any, start: tuple[int, ...], progress: Progress
) -> _Answer:
    views = views_of(source.with_file_facts(progress), settings, psf, progress, second and second.stack)
    result = solve_views(views, settings, progress)
    start = (*start[:-2], *origin(result.report.settings)[1:])
    if result.report.verdict == "failed":
        return _Answer(result)
    upright = result.aligned() if result.report.settings.flip else result
    local, limits = result.psf_map, contrast_limits(upright.frames, from_zero=True)
    is_resampled = psf is not None and (supplied_stack(psf) or supplied_psf(psf)).pixel_size_nm is not None
    run = Run(start, limits, local, local.mosaic() if local else None, is_resampled)
    return _Answer(result, run, Averages.after(FIRST_SECONDS, result, progress))
