"""The Sharpen button."""

from __future__ import annotations

from functools import partial
from typing import Any

from ...pipeline.result import Result
from ...progress import Progress
from ...settings import Settings
from ..contrast import contrast_limits
from ..session import Session
from ..study import Sharpened, Study
from ..widgets import Text, column
from .base import Panel

FIRST_SECONDS = 0.5  # of sharpening, before the average is first shown
USUAL_FACTOR = 3
SETTINGS = ("sharpen", "sharp_window", "sharp_steps", "correct_drift")
HINT = "Sharp frames resolve the specimen at any density."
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
        study = self.session.study
        self.button.enabled = self.session.ready
        if study.sharp is None or study.result is None or study.result.sharp is None:
            self.summary.say(HINT)
            return
        state = [] if study.is_sharpened else [STOPPED if study.sharp_stopped else BUILDING]
        self.summary.say("\n".join([*study.result.sharp.summary_of(study.sharp.average).lines(), *state]))

    def _run(self) -> None:
        study, values = self.session.study, self.form.values(*SETTINGS)
        assert study.result is not None
        asked = Settings(**values | {"sharpen": values["sharpen"] or USUAL_FACTOR}).model_dump(include=set(SETTINGS))
        self.session.start(partial(_sharpen, study.result, asked), partial(_take, study), view="Sharp")


def _sharpen(result: Result, asked: dict[str, Any], progress: Progress) -> tuple[Result, Sharpened]:
    factor = asked.pop("sharpen")
    result = result.sharpened(factor, **asked, on_progress=progress.on_update, should_stop=progress.should_stop)
    upright = result.aligned().sharp
    assert upright is not None
    limits = contrast_limits(upright.frames, from_zero=True)
    return result, Sharpened.after(FIRST_SECONDS, upright.sharpening, limits, progress)


def _take(study: Study, answer: tuple[Result, Sharpened]) -> tuple[str, ...]:
    (study.result, study.sharp), study.sharp_stopped, study.paused = answer, False, False
    return "sharp", "sharp average", "error map", "time lapse"
