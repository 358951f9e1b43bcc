"""The loop that follows a movie. One thread learns the latest stretch's PSF, and another localises every frame."""

from __future__ import annotations

import threading
import time
from collections.abc import Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from ...calibrate.readings import Live, Reading, with_reading
from ...deconvolution.sharp.planning import check_sharpening
from ...errors import InputError, Replaced, Unreachable
from ...fitting.finder import block_length
from ...fitting.still_image import SHORTEST_STRETCH
from ...model.given import GivenPsf
from ...parallel import THREAD_NAME, core_count, give_back_memory
from ...preprocess.view import View
from ...progress import Progress
from ...settings import Settings
from ...table.so_far import TableSoFar
from ...wording import following
from ..deconvolve import check_for_later
from ..find_molecules import needed_pixel_size
from ..result import Result
from ..source import chosen_frames
from .stretches import FIRST_FRAMES, TablePsf, has_optics, solve_stretch, solve_with, stretch_length
from .watch import Recorded, Watch

POLL_SECONDS = 0.1
PAUSE_SECONDS = 2.0
MOST_BEHIND = 500  # frames; beyond that, the display gives way to the table
GIVING_WAY_SECONDS = 2.0  # from one stretch's end to the next one's start
TRIM_SECONDS = 20.0
BLOCK_SECONDS = 4.0  # after which the table takes less than a whole block, though that costs more for each frame


@dataclass(frozen=True)
class Request:
    """What is wanted. The optics, the pixel size and whether to localise may change while a movie is followed."""

    settings: Settings
    molecules: bool = False


class Follower:
    """Any thread may read it, and may give it another `request`."""

    def __init__(self, path: Path, request: Request, given: GivenPsf | None = None, *, join: bool = False) -> None:
        self.request, self._given = request, given
        self.watch = Watch(path, request.settings, join=join)
        self._first, self._last = request.settings.frames or (0, None)
        self._latest: Result | None = None  # the last stretch's
        self._best: Result | None = None  # the last that has a PSF
        self._live = Live(0, (), 0)
        self._shown = self._listed = self._first  # the end of the frames that the stretches and the table have had
        self._listed_at = time.monotonic()
        self._table: TableSoFar | None = None
        self._table_psf: TablePsf | None = None
        self._has_begun_table = False
        self._left_out = {"stretch": "", "table": ""}
        self._asked: Settings | None = None  # of the last stretch
        self._solved_at = 0.0

    @property
    def count(self) -> int:
        """The end of the wanted frames that are there."""
        return min(self.watch.count, self._last or self.watch.count)

    @property
    def latest(self) -> Result | None:
        """The latest stretch's result, with the table so far. It may have failed."""
        return self._with_table(self._latest)

    @property
    def kept(self) -> Result | None:
        """The same for the latest stretch that gave a PSF."""
        return self._with_table(self._best)

    @property
    def notice(self) -> str:
        """What the user should know now, if anything."""
        if trouble := self.watch.trouble or self._left_out["stretch"] or self._left_out["table"]:
            return trouble
        if self._is_paused and self.count:
            return following.PAUSED.format(last=self.count - 1)
        if self.count - self._first < FIRST_FRAMES:
            return following.FEW_FRAMES.format(count=FIRST_FRAMES)
        if self._is_table_behind:
            return following.TABLE_BEHIND
        return following.SKIPPING if self._live.skipped else ""

    def steps(self, idle_seconds: float, progress: Progress) -> Generator[bool]:
        """Yield many times a second whether there is a newer result, until the movie has been idle for so long."""
        stretch: tuple[range, Future[Result]] | None = None
        blocks: Future[None] | None = None
        told, trimmed_at = self._table, time.monotonic()
        with _threads(progress) as (pool, quiet):
            while True:
                self.watch.look(progress)
                if self.count == self._last or self.watch.idle_seconds > idle_seconds:
                    break
                is_newer = False
                if stretch is not None and stretch[1].done():
                    is_newer, stretch = self._take_stretch(*stretch), None
                if blocks is not None and blocks.done():
                    blocks.result()
                    blocks = None
                if self._table is not told and (is_newer or self._is_paused):  # or else a stretch will bring it soon
                    is_newer, told = True, self._table
                if (recorded := self.watch.recorded) is not None and not self.watch.error:
                    if self._asked is None:
                        self._check(recorded)
                    if stretch is None and (frames := self._next_stretch(recorded)):
                        work = recorded, frames, self.request.settings, self._latest, self._best, quiet
                        stretch = frames, pool.submit(solve_stretch, *work)
                    if blocks is None and self._next_block(recorded) and (self._table_psf or self._given):
                        self._has_begun_table, blocks = True, pool.submit(self._list, quiet)
                if time.monotonic() > trimmed_at + TRIM_SECONDS:
                    trimmed_at = time.monotonic()
                    give_back_memory()
                progress.check()
                yield is_newer
                if stretch is None:
                    time.sleep(POLL_SECONDS)
                else:
                    wait([stretch[1]], POLL_SECONDS)
        if self.watch.error:
            raise self.watch.error

    @property
    def _is_paused(self) -> bool:
        return self.watch.idle_seconds > PAUSE_SECONDS

    @property
    def _is_table_behind(self) -> bool:
        return self.request.molecules and self._table is not None and self.count - self._listed > MOST_BEHIND

    def _check(self, recorded: Recorded) -> None:
        """Refuse at once what would otherwise fail only at the end."""
        movie, settings = recorded.stacks[0], self.request.settings.changed(pixel_size=self._pixel_size(recorded))
        has_optics(settings, movie)
        if self.request.molecules:
            needed_pixel_size(settings)
        view = View.of(*chosen_frames(movie, settings.changed(frames=None), Progress()))
        check_sharpening(settings, view.frames.shape)
        check_for_later(self._given, [view] * (2 if settings.views else 1), settings)

    def _next_stretch(self, recorded: Recorded) -> range:
        length = stretch_length(_pixels(recorded))
        has_news = self.count - self._shown >= (1 if self._is_paused else length // 4)
        has_other_settings = self._asked != self.request.settings
        if self.count - self._first < FIRST_FRAMES or not (has_news or has_other_settings):
            return range(0)
        if self._is_table_behind and time.monotonic() < self._solved_at + GIVING_WAY_SECONDS:
            return range(0)
        self._asked = self.request.settings
        return range(max(self._first, self.count - length), self.count)

    def _take_stretch(self, frames: range, answer: Future[Result]) -> bool:
        """Return whether the stretch gave a result."""
        self._solved_at = time.monotonic()
        try:
            result = answer.result()
        except Replaced:
            raise
        except Unreachable:  # the watch tells of that
            return False
        except InputError as error:
            self._shown, self._left_out["stretch"] = frames.stop, _left_out(frames, error)
            return False
        skipped = max(frames.start - self._shown, 0) if self._latest else 0
        readings = with_reading(self._live.readings, Reading.of(result.report, result.channel))
        self._latest, self._live = result, Live(self.count, readings, skipped)
        self._shown, self._left_out["stretch"] = frames.stop, ""
        if not result.has_failed:
            self._best = result
        if self._given is None and (newer := TablePsf.of(result, with_depth=self.request.settings.fit_z)):
            is_wanted = not self._has_begun_table or self._table_psf is None or self._table_psf.gives_way_to(newer)
            self._table_psf = newer if is_wanted else self._table_psf
        return True

    def _next_block(self, recorded: Recorded) -> range:
        """Return the frames that the table should get next. A backlog goes in blocks enough for every core."""
        whole = block_length(_pixels(recorded))
        frames = range(self._listed, min(len(recorded), self.count, self._listed + core_count() * whole))
        fewest = SHORTEST_STRETCH if time.monotonic() - self._listed_at > BLOCK_SECONDS else whole
        if self._is_paused:
            fewest = 1 if self._table else SHORTEST_STRETCH
        return frames if self.request.molecules and len(frames) >= fewest else range(0)

    def _list(self, progress: Progress) -> None:
        """Take the table through all that has been recorded. Only this changes the table, in its own thread."""
        while (recorded := self.watch.recorded) is not None and (frames := self._next_block(recorded)):
            try:
                if self._table_psf is None and self._given is not None:
                    result = solve_with(self._given, recorded, frames, self.request.settings, progress)
                    self._table_psf = TablePsf.of(result, with_depth=result.channel.depth is not None)
                    self._best = self._best or (None if result.has_failed else result)
                if (psf := self._table_psf) is not None:
                    psf = replace(psf, settings=psf.settings.changed(pixel_size=self._pixel_size(recorded)))
                    block = psf.localised(recorded, frames, self._given, progress)
                    self._table = TableSoFar.after(self._table, block, psf.settings, progress)
                self._left_out["table"] = ""
            except Replaced:
                raise
            except Unreachable:
                return
            except InputError as error:
                self._left_out["table"] = _left_out(frames, error)
            self._listed, self._listed_at = frames.stop, time.monotonic()

    def _pixel_size(self, recorded: Recorded) -> float | None:
        return self.request.settings.pixel_size or recorded.stacks[0].pixel_size_nm

    def _with_table(self, result: Result | None) -> Result | None:
        if result is None:
            return None
        result, table = replace(result, live=self._live), self._table
        if table is None or result.has_failed or result.settings.pixel_size is None:
            return result
        return result.with_drawn(table.aligned_as(result.settings), result.settings)


def _pixels(recorded: Recorded) -> int:
    return recorded.stacks[0].shape[1] * recorded.stacks[0].shape[2]


def _left_out(frames: range, error: InputError) -> str:
    return following.LEFT_OUT.format(first=frames.start, last=frames.stop - 1, cause=error)


@contextmanager
def _threads(progress: Progress) -> Iterator[tuple[ThreadPoolExecutor, Progress]]:
    """Yield two threads, and the link by which their work is stopped when the block ends."""
    ended = threading.Event()
    with ThreadPoolExecutor(2, THREAD_NAME) as pool:
        try:
            yield pool, Progress(should_stop=lambda: ended.is_set() or progress.should_stop())
        finally:
            ended.set()
