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
class Answer:
    result: Result
    run: Run | None = None
    averages: Averages | None = None

    @classmethod
    def of(cls, result: Result, start: tuple[int, ...], is_resampled: bool, progress: Progress) -> Answer:
        if result.report.verdict == "failed":
            return cls(result)
        upright = result.aligned() if result.report.settings.flip else result
        local, limits = result.psf_map, contrast_limits(upright.frames, from_zero=True)
        run = Run(start, limits, local, local.mosaic() if local else None, is_resampled)
        return cls(result, run, Averages.after(FIRST_SECONDS, result, progress))


class RunStep:
    def __init__(self, session: Session, movies: MoviePanel, part: PartPanel) -> None:
        self._session, self._movies, self._part = session, movies, part
        self.button = session.button("Run", "Recover the PSF, and deconvolve the frames.", self.run)
        session.changed.connect(lambda: setattr(self.button, "enabled", not session.worker.busy))

    def run(self) -> None:
        session = self._session
        source, settings, start = self._part.request()
        assert session.movie is not None
        if not session.may_drop():
            return
        settings = settings.changed(**FRESH | (session.study.alignment_to_repeat or {}))
        work = partial(_solve, source, self._part.second_source(), settings, self._part.psf.psf() or None, start)
        session.start(work, partial(self._take, session.movie, session.study, settings), view="Frames")

    def _take(self, movie: Movie, study: Study, asked: Settings, answer: Answer) -> tuple[str, ...]:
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
) -> Answer:
    views = views_of(source.with_file_facts(progress), settings, psf, progress, second and second.stack)
    result = solve_views(views, settings, progress)
    start = (*start[:-2], *origin(result.report.settings)[1:])
    is_resampled = psf is not None and (supplied_stack(psf) or supplied_psf(psf)).pixel_size_nm is not None
    return Answer.of(result, start, is_resampled, progress)
