"""`--follow`: a line for each stretch, a note when something happens, and the usual summary at the end."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from ..cluster import mapper_for
from ..describe import width_of
from ..errors import BlindDeconError, Cancelled, InputError
from ..parallel import Mapper
from ..pipeline.batch import MovieTask
from ..pipeline.follow import Following
from ..pipeline.job import job
from ..pipeline.result import Result
from ..progress import Update
from ..wording import brief
from .status import INTERRUPTED
from .summary import summarise
from .terminal import ProgressBars, interruption, say


def follow_movie(
    make_task: Callable[[Mapper], MovieTask],
    movies: tuple[Path, ...],
    output: Path,
    scheduler: str | None,
    seconds: float,
    *,
    join: bool,
) -> int:
    """Follow one movie to its end, and return the exit status."""
    if len(movies) > 1:
        raise InputError(f"--follow takes one movie, but {len(movies)} were given. Give one file, or its folder.")
    with interruption() as stop, mapper_for(scheduler, stop.is_set) as mapper, closing(ProgressBars()) as bars:
        following, told = Following(movies[0], make_task(mapper), seconds, output, join=join), ""

        def tell(update: Update) -> None:
            nonlocal told
            if update.notice not in ("", told):
                bars.close()
                say(f"Note: {update.notice}", error=True)
                told = update.notice
            bars(update)

        try:
            with job(tell, stop.is_set) as progress:
                for result in following.results(progress):
                    bars.close()
                    if result.live:
                        say(stretch_line(result))
        except BlindDeconError as error:
            bars.close()
            kept = f"The results so far are in {output}." if following.has_kept else "Nothing was written."
            if not isinstance(error, Cancelled):
                say(kept, error=True)
                raise
            say(f"Stopped. {kept}", error=True)
            return INTERRUPTED
    assert following.saved is not None
    saving, files = following.saved
    return summarise(movies[0], saving.report(), files)


def stretch_line(result: Result) -> str:
    assert result.live is not None and result.settings.frames is not None
    report, (first, end) = result.report, result.settings.frames
    begin = f"Frames {first}:{end}: {report.verdict_on('psf')}"
    if not report.has_psf or not result.live.readings:
        return f"{begin}. {brief(report.reasons_on('psf'), with_flags=True)}"
    reading, parts = result.live.readings[-1], [begin, f"FWHM {width_of(report.psf)}"]
    if reading.molecules is not None:
        parts.append(f"{reading.molecules:,.1f} molecules a frame")
    if reading.focus_nm is not None:
        parts.append(f"focus {reading.focus_nm:+.0f} nm")
    if reading.spherical is not None:
        parts.append(f"spherical {reading.spherical:+.2f} rad" + " (rough)" * (report.verdict_on("z") != "reliable"))
    if report.molecules:
        parts.append(f"{report.molecules.count:,} localisations so far")
    return ", ".join(parts)
