"""The panel that stands in for the tabs while a movie is followed."""

from __future__ import annotations

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QLabel, QSlider

from ...calibrate.readings import Reading
from ...calibrate.z import OPTICS, USUAL_INDICES
from ...describe import width_of
from ...pipeline.result import Result
from ...plots import VERDICT_COLOURS, X_COLOUR
from ...report import Report
from ...simulate.camera import COLLAR_MM
from ...wording import brief
from ..plots import Plot, psf_drawing, readings_drawing
from ..session import Session
from ..widgets import Text, column, line
from .base import Panel
from .follow import FollowStep

LARGE = "font-size: 80px; font-weight: bold"
UM_PER_MM = 1000
SPHERICAL = "Spherical aberration (rad). Turn the collar for 0."
ROUGH = "It is rough, so go by the plot's trend."
NO_OPTICS = "For the aberrations, give the NA, the wavelength and the pixel size."
NO_PUPIL = "These frames don't show the aberrations."
NO_TABLE = "The super-resolved image needs the pixel size. Type it beside the movie."


class LivePanel(Panel):
    def __init__(self, session: Session, follow: FollowStep) -> None:
        super().__init__(session)
        self._follow = follow
        self.notice, self.caption, self.figures, self.aberrations = Text(), Text(), Text(), Text()
        self.spherical = QLabel()
        self.spherical.setFixedHeight(76)
        for label in (self.spherical, self.caption):
            label.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.spherical.setToolTip(
            "The spherical aberration of the latest frames in radians RMS, with the depth's share."
        )
        self.collar, self._collar_text = QSlider(Qt.Orientation.Horizontal), QLabel()
        self.collar.setRange(*(round(UM_PER_MM * end) for end in COLLAR_MM))
        self.collar.setPageStep(5)
        self.collar.setToolTip("The simulated objective's correction collar.")
        self.collar.valueChanged.connect(self._turn)
        self._collar_line = line(self._collar_text, self.collar)
        self._collar_text.setFixedWidth(120)
        self.psf = Plot(125, "The PSF of the latest frames, and its profiles through the peak.")
        self.readings = Plot(150, "What each stretch of frames showed. Without the optics, the focus is rough.")
        self.optics = {name: self.form.twin(name) for name in OPTICS}
        for name, box in self.optics.items():
            box.native.setPlaceholderText(f"{USUAL_INDICES[name]:g}" if name in USUAL_INDICES else "for aberrations")
            box.native.editingFinished.connect(session.guarded(follow.ask_again))
        self.add(self.spherical, self.caption, self._collar_line, follow.molecules, self.figures)
        self.add(self.notice, self.psf, self.readings, self.aberrations, column(*self.optics.values()))
        self._shown: Result | None = None
        session.live_changed.connect(self.refresh)

    def refresh(self) -> None:
        if (live := self.session.state.live) is None:
            self._show(None)
            return
        self._collar_line.setHidden((camera := self._follow.camera) is None)
        if camera is not None:
            self.collar.setValue(round(UM_PER_MM * camera.collar_mm))
            self._collar_text.setText(f"Collar {camera.collar_mm:.3f} mm")
        lacks_size = self._follow.molecules.value and self.session.movie and not self.session.movie.pixel_size
        self.notice.say(live.notice or (NO_TABLE if lacks_size else ""), VERDICT_COLOURS["doubtful"])
        self._show(live.latest)

    def _turn(self, micrometres: int) -> None:
        if (camera := self._follow.camera) is not None:
            camera.collar_mm = micrometres / UM_PER_MM
            self.refresh()

    def _show(self, result: Result | None) -> None:
        if result is self._shown and (result is not None or self.spherical.isHidden()):
            return
        self._shown = result
        readings = result.live.readings if result and result.live else ()
        newest, size = readings[-1] if readings else Reading(0), result.settings.pixel_size if result else None
        is_sure = result is not None and result.report.verdict_on("z") == "reliable"
        self.spherical.setHidden(newest.spherical is None)
        self.spherical.setText(f"{round(newest.spherical or 0, 2) + 0:+.2f}".replace("-", "−"))
        self.spherical.setStyleSheet(LARGE if is_sure else f"{LARGE}; color: {X_COLOUR}")
        self.caption.say(_caption(result, newest, is_sure=is_sure) if result and not result.has_failed else "")
        self.figures.say(_figures(result) if result else "")
        self.aberrations.say(_aberrations(result.report) if result else "")
        self.psf.plot(psf_drawing(result.psf, size) if result and not result.has_failed else None)
        self.readings.plot(readings_drawing(readings, size) if any(each.fwhm_px for each in readings) else None)


def _caption(result: Result, newest: Reading, *, is_sure: bool) -> str:
    if newest.spherical is None:
        return NO_PUPIL if result.settings.fit_z else NO_OPTICS
    return SPHERICAL if is_sure else f"{SPHERICAL} {ROUGH}"


def _aberrations(report: Report) -> str:
    if report.depth is None:
        return ""
    doubts = (
        [] if report.verdict_on("z") == "reliable" else [f"The 3D fit is doubtful. {brief(report.reasons_on('z'))}"]
    )
    return "\n".join([*report.depth.findings[:1], *doubts])


def _figures(result: Result) -> str:
    report, (first, end) = result.report, result.settings.frames or (0, 0)
    parts = [f"Frames {first:,} to {(end or 0) - 1:,}:"]
    if report.has_psf:
        parts.append(f"FWHM {width_of(report.psf)}.")
    if report.verdict_on("psf") != "reliable":
        parts.append(brief(report.reasons_on("psf")))
    if report.molecules:
        parts.append(f"{report.molecules.count:,} localisations so far, with any drift left in.")
    return " ".join(parts)
