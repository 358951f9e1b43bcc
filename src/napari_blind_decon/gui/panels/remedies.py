"""A button for each remedy that the chosen movie calls for."""

from __future__ import annotations

from collections.abc import Callable

from ...calibrate.judging import LOCAL_CAUSES
from ...findings import Figure, Finding, find
from ..session import Session
from ..tool import opened
from .base import Panel
from .movie import MoviePanel
from .options import WHOLE
from .run import RunStep

DEEP = 80  # planes, from which a z-stack may well be a movie that its file calls slices


class RemedyPanel(Panel):
    def __init__(
        self,
        session: Session,
        run: RunStep,
        movies: MoviePanel,
        sharpen: Callable[[], None],
        ask_optics: Callable[[], None],
    ) -> None:
        super().__init__(session)
        self._run, self._movies = run, movies
        self._buttons = {
            code: session.button(text, tooltip, action)
            for code, text, tooltip, action in (
                (
                    "still",
                    "No blinking: is it a z-stack? Deconvolve it",
                    "Also for pictures over time.",
                    self._run_still,
                ),
                ("movie", "A blinking movie after all? Run it as one", "Take its planes for frames.", self._run_movie),
                ("split", "Two views? Run on both halves", "Both halves show the same blinks.", self._run_both),
                ("laser", "Alternating lasers: run on the next one", "Run on the next channel.", self._run_next_laser),
                ("lasers", "Run on both lasers, as two colours", "Sets Two views to channels.", self._run_both_lasers),
                ("half", "Run on the better half", "Half of this movie promises a better PSF.", self._run_half),
                ("lobes", "A phase mask: give the optics for z…", "z needs the NA and the wavelength.", ask_optics),
                (
                    "dense",
                    "Crowded: sharpen for true brightness",
                    "A table shows crowded places too dim, though it usually still has the finer detail.",
                    sharpen,
                ),
                ("parts", "Separate movies? Queue them…", "Take the folder's files one by one.", self._queue),
                ("apart", "One recording? Join the files", "Open the whole folder as one movie.", movies.join),
            )
        }
        self._channel = self.form.group("channel")
        self.add(*self._buttons.values(), self._channel)
        self.refresh()

    def refresh(self) -> None:
        movie, state = self.session.movie, self.session.state
        applies = {
            "still": state.result and not state.run,
            "split": self._found("split"),
            "laser": self._lasers() and state.result and not state.result.second,
            "lasers": self._lasers() and state.result and not state.result.settings.views,
            "half": self._better_half(),
            "lobes": self._found("needs optics"),
            "dense": self._is_crowded() and state.sharp is None,
            "parts": movie and movie.files and not state.result,
            "apart": movie and movie.files and not movie.is_joined and not state.result,
        }
        if movie and movie.is_picture:
            applies = {
                "movie": movie.picture.answer is None and max(movie.layer.level_shapes[0][:-2], default=0) > DEEP
            }
        for code, button in self._buttons.items():
            button.native.setHidden(not applies.get(code))
            button.enabled = not self.session.worker.busy
        # A layer with an axis of channels has its slider for this.
        self._channel.native.setHidden(not self._lasers() and (bool(state.indices) or not self.form["channel"].value))

    def _found(self, cause: str) -> Finding | None:
        result = self.session.state.result
        return find(result.report.findings, cause) if result else None

    def _is_crowded(self) -> bool:
        """Return whether the run or its table found that molecules overlap."""
        localised = self.session.state.localised
        return bool(self._found("dense") or (localised and find(localised.report.reasons_on("table"), "crowding")))

    def _better_half(self) -> dict[str, tuple[Figure, Figure]]:
        """Return the setting that chooses the half which promises a better PSF, if one does."""
        result = self.session.state.result
        offers = (each.figures for each in (result.report.findings if result else ()) if each.code in LOCAL_CAUSES)
        return next(({str(each["setting"]): (each["start"], each["stop"])} for each in offers if "setting" in each), {})

    def _run_half(self) -> None:
        assert self.session.state.result is not None
        used = self.session.state.result.settings  # a drawn region becomes typed, so that half of it can be chosen
        self.form.show({"region": WHOLE, "rows": used.rows, "columns": used.columns} | self._better_half())
        self._run.run()

    def _lasers(self) -> int:
        """Return how many lasers take turns in the movie that was run, or 0 if none do."""
        result = self.session.state.result
        return int(result.view.frames.facts.get("lasers", 0)) if result else 0

    def _run_next_laser(self) -> None:
        assert self.session.state.result is not None
        channel = self.session.state.result.settings.channel or 0
        self.form.show({"channel": (channel + 1) % self._lasers()})
        self._run.run()

    def _run_both_lasers(self) -> None:
        self.form.show({"channel": None, "views": "channels"})
        self._run.run()

    def _run_still(self) -> None:
        self.session.treat_as(picture=True)
        self._run.run()

    def _run_movie(self) -> None:
        self.session.treat_as(picture=False)
        self._run.run()

    def _queue(self) -> None:
        assert self.session.movie is not None
        opened(self.session.viewer, "Queue of movies").add(self.session.movie.files)

    def _run_both(self) -> None:
        split = self._found("split")
        assert split is not None
        self.form.show({"views": split.figures["layout"]})
        self._run.run()
