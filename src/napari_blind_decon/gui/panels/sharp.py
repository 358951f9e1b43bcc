"""The Sharpen button."""

from __future__ import annotations

from functools import partial
from typing import Any

from ...describe import sharp_lines
from ...pipeline.result import Result
from ...progress import Progress
from ...settings import Settings
from ..contrast import contrast_limits
from ..session import Session
from ..state import ChannelState, SharpDisplay
from ..widgets import Text, column
from .base import Panel

FIRST_SECONDS = 0.5  # of sharpening, before the average is first shown
USUAL_FACTOR = 3
SETTINGS = ("sharpen", "sharp_window", "sharp_steps", "correct_drift")
HINT = "Sharpen deconvolves each frame on a finer grid. It keeps the true brightness where molecules overlap."
BUILDING = "The average is building up. Cancel stops it, and keeps it as it is."
STOPPED = "It was stopped early. Press Sharpen to go on."


class SharpPanel(Panel):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.button = session.button("Sharpen", "Deconvolve the frames on a finer grid, and average them.", self._run)
        self.summary = Text(HINT)
        self.form["sharpen"].native.setPlaceholderText(str(USUAL_FACTOR))
        self.form["sharp_window"].native.setPlaceholderText("none")
        controls = column(*map(self.form.__getitem__, SETTINGS[:-1]), self.form.twin("correct_drift"))
        self.add(self.summary, controls)

    def refresh(self) -> None:
        state = self.session.state
        self.button.enabled = self.session.ready
        if state.sharp is None or state.result is None or state.result.sharp is None:
            self.summary.say(HINT)
            return
        lines = sharp_lines(state.result.sharp.summary_of(state.sharp.average))
        if not state.is_sharpened:
            lines.append(STOPPED if state.sharp_stopped else BUILDING)
        self.summary.say("\n".join(lines))

    def _run(self) -> None:
        state, values = self.session.state, self.form.values(*SETTINGS)
        assert state.result is not None
        asked = Settings(**values | {"sharpen": values["sharpen"] or USUAL_FACTOR}).model_dump(include=set(SETTINGS))
        self.session.start(partial(_sharpen, state.result, asked), partial(_take, state), view="Sharp")


def _sharpen(result: Result, asked: dict[str, Any], progress: Progress) -> tuple[Result, SharpDisplay]:
    factor = asked.pop("sharpen")
    result = result.sharpened(factor, **asked, on_progress=progress.on_update, should_stop=progress.should_stop)
    upright = result.aligned().sharp
    assert upright is not None
    limits = contrast_limits(upright.frames, from_zero=True)
    return result, SharpDisplay.after(FIRST_SECONDS, upright.sharpening, limits, progress)


def _take(state: ChannelState, answer: tuple[Result, SharpDisplay]) -> tuple[str, ...]:
    state.result, state.sharp = answer
    state.sharp_stopped = state.paused = False
    return "sharp", "sharp average", "error map", "time lapse"
