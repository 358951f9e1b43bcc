"""What a run found and how it was made, as saved in report.json."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

from ._version import __version__
from .findings import SUBJECTS, About, Finding, Subject, Verdict, gravity, verdict_on
from .settings import Settings
from .wording import text_of, worded

FORMAT_VERSION = 11
CLEAR_SIDE = 3.0  # standard errors by which a stack must prefer one way up for its PSF

BetterPsf = Literal["recovered", "supplied"]
Undecided = Literal["alike", "trade-off", "few molecules", "shapes", "no psf"]


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True)


class Verdicts(_Record):
    """The verdict on each result. It is None where there is no such result."""

    psf: Verdict | None = None
    table: Verdict | None = None
    z: Verdict | None = None


class Ground(_Record):
    """One of the reasons, with what it is about, and a code that stays when its wording changes."""

    about: Subject
    code: str
    text: str


class PsfMeasures(_Record):
    """Widths at half maximum through the peak. Those in nm are None where the pixel size is unknown."""

    fwhm_y_px: float
    fwhm_x_px: float
    fwhm_y_nm: float | None
    fwhm_x_nm: float | None
    ellipticity: float  # 1 − minor / major axis of the main lobe
    fwhm_error: float | None = None  # of each width, as a share of it


class Variation(_Record):
    """RMS distances between PSFs, where 0 is the same shape and 1 nothing alike. 0 where none had to be modelled."""

    field: float  # from the typical PSF to the local one
    shape: float  # from the local PSF to a molecule's own


class FistaScore(_Record):
    """What one PSF makes of the frames. No one figure tells the better PSF: each favours narrow or wide ones."""

    residual: float  # RMS, in units of the background's noise
    lit_share: float  # of the pixels, that are not zero
    spots: int | None = None  # that it took to explain the frames of the test for the better PSF


class FistaSummary(_Record):
    psf: str
    weight: float  # λ, in counts
    frames: int  # on which the residuals and the lit shares were measured
    supplied: FistaScore
    recovered: FistaScore
    corrections: tuple[str, ...]
    better: BetterPsf | None = None  # None where the frames can't tell the two apart
    undecided: Undecided | None = None  # why they can't
    conclusion: str = ""  # the same in a sentence; empty in a report from before the test


class SharpSummary(_Record):
    factor: int
    steps: int
    frames: int  # that the average goes through; fewer than the movie's if it was stopped early
    resolution_px: float | None  # the larger of `frc_px` and `point_width_px`; None where the halves never agree
    resolution_nm: float | None
    frc_px: float | None = None  # by Fourier ring correlation, and at least two fine pixels
    frc_nm: float | None = None
    point_width_px: float | None = None  # the FWHM of points that were added to the movie and sharpened with it
    point_width_nm: float | None = None
    limited_by_grid: bool  # the resolution is the grid's own limit
    error: float  # RMS of the error map, over that of the raw average above its background
    correlation: float  # between that average and the sharp one, blurred again
    drift_px: tuple[tuple[float, float, float], ...] = ()  # (frame, y, x), where it was corrected


class DepthSummary(_Record):
    """The 3D PSF. What only a pupil tells is None or empty for a supplied stack."""

    z_range_nm: tuple[float, float]  # that the PSF covers
    uncertainty_z_nm: float  # the median one of molecules that stand alone
    sign_of_z: Literal["convention", "index mismatch", "supplied"]
    aberration_errors: dict[str, float] = {}  # standard ones
    strehl: float | None = None
    strehl_without_astigmatism: float | None = None
    focus_height_nm: float | None = None  # above the coverslip; only a mismatch of the indices shows it
    findings: tuple[str, ...] = ()  # the aberrations by name, and what they mean
    scale_error: float | None = None  # of z, as a share of it
    precision: tuple[tuple[float, float, float], ...] = ()  # (z, the median uncertainty in xy, and in z), in nm
    mask_phase: tuple[tuple[float, ...], ...] = ()  # over the pupil from rim to rim, in radians


class CameraValues(_Record):
    """What turned a table's counts into photons, and where each value came from."""

    offset: float  # counts
    offset_source: Literal["given", "estimated", "dark movie"]
    gain: float  # counts per photon
    gain_source: Literal["given", "estimated", "assumed"]
    excess_noise: float | None = None  # None where it is unknown, and taken to be 1
    excess_noise_source: Literal["given", "file", "noise"] | None = None


class MoleculeSummary(CameraValues):
    count: int
    median_uncertainty_nm: float | None
    resolution_nm: float | None  # by Fourier ring correlation; None where the halves never part, or never agree
    drift: tuple[tuple[float, float, float], ...] = ()  # (frame, y, x), in nm, where it was corrected
    fitted_count: int | None = None  # before any linking and filters
    nena_nm: float | None = None  # the precision, from molecules that were seen in consecutive frames
    drift_z: tuple[float, ...] = ()  # in nm, for each row of `drift`
    drift_uncertainty_nm: float | None = None  # RMS, of y and x together
    drift_source: Literal["molecules", "beads"] | None = None
    per_frame: tuple[tuple[float, float, float], ...] = ()  # (frame, molecules a used frame, share of frames used)
    false_share: float | None = None  # estimated, of the fitted rows
    missed_share: float | None = None  # and of the molecules that blinked
    beads: int | None = None  # how many sources were flagged as such; None before format 6
    light_unit: Literal["photon", "ADU"] = "photon"  # another program's table may list the camera's counts
    frc_is_precision: bool = False  # the same places light again and again, and `resolution_nm` is only their precision
    corner: tuple[int, int] | None = None  # the first row and column that are drawn, only where one is negative
    frames: tuple[int, int] | None = None  # the first and the end, only where a followed movie's table is unfinished


class RestoredChannel(_Record):
    """How one channel of an ordinary picture was deconvolved. All of its time points are treated alike."""

    channel: int
    steps: int
    background: float  # counts; the lowest of any time point
    noise: float  # counts, on the background
    misfit: float  # the share of the picture's detail that the PSF can't explain
    wavelength_nm: float | None = None
    reversed: bool = False  # the PSF lies the other way up than it was given
    side_lead: float | None = None  # by so many standard errors; None where both ways are the same
    height_nm: float | None = None  # of the middle plane above the coverslip, where the indices differ
    # The rest is None or empty unless the PSF was learnt from this stack.
    aberrations: dict[str, float] | None = None  # by Noll's index, in radians RMS, as far as they were counted
    aberration_errors: dict[str, float] | None = None  # standard ones
    blur_nm: float | None = None  # the σ of a general blur
    immersion_index: float | None = None
    sample_index: float | None = None
    findings: tuple[str, ...] = ()  # the aberrations by name, and what they mean


class Registration(_Record):
    """How the second view was laid on the first."""

    source: Literal["molecules", "beads", "calibration"] | None  # None where it wasn't
    second_psf: PsfMeasures
    same_blinks: bool = False  # so each molecule is fitted once, in both views
    residual_nm: float | None = None  # RMS distance of pairs that were held out, with their own uncertainty
    pairs: int = 0
    mirrored: bool = False
    degree: int | None = None  # of the map's polynomial
    misses: tuple[tuple[float, float, float, float], ...] = ()  # (y, x) in px, and the median miss there in nm
    planes_apart_nm: float | None = None


class Dyes(_Record):
    """Each tuple has an entry for each channel."""

    counts: tuple[int, ...]
    shares: tuple[float, ...] = ()  # of the light in the second view; empty where the views show different molecules
    crosstalk: tuple[float, ...] = ()  # the expected share of a channel's rows that are of another dye
    limits: tuple[float, float] | None = None


class Report(_Record):
    """A run's verdict with its reasons, the PSF's measures, and the settings that repeat the run."""

    format_version: int = FORMAT_VERSION
    version: str = __version__
    verdict: Verdict
    reasons: tuple[str, ...]
    notices: tuple[str, ...] = ()
    psf: PsfMeasures
    evidence: dict[str, float] = {}
    objective: tuple[float, ...] = ()
    movie: str | None = None
    shape: tuple[int, int, int]
    settings: Settings
    seed: int
    fista: FistaSummary | None = None
    molecules: MoleculeSummary | None = None
    files: tuple[str, ...] = ()  # written beside the report
    estimated_error: float | None = None  # of the PSF, as a distance; None where it wasn't estimated
    variation: Variation | None = None  # None where it wasn't looked for
    automatic: tuple[str, ...] | None = None  # settings whose values the run chose itself; None in format 1
    sharp: SharpSummary | None = None  # only in a saved report, since the average is lazy
    aberrations: dict[str, float] | None = None  # by Noll's index, in radians RMS, at the field's centre
    depth: DepthSummary | None = None
    timeline: tuple[tuple[int, float, bool], ...] = ()  # (frame, its typical pixel, whether it was used), for some
    request: str | None = None  # a digest of all that the command was asked, and of its inputs' sizes and dates
    verdicts: Verdicts | None = None  # `verdict` is the worst of them; None before format 5
    grounds: tuple[Ground, ...] = ()  # one for each of the `reasons`
    over_time: tuple[tuple[float, float, float, float | None], ...] = ()  # (frame, FWHM, its error, focus in nm)
    restored: tuple[RestoredChannel, ...] = ()  # `shape` is then a volume's, and `psf` the plane in focus
    registration: Registration | None = None  # with two views; all else is then the first view's
    dyes: Dyes | None = None
    recorded: str | None = None  # in ISO 8601: as the file states it, or else when that was last changed
    fingerprint: str | None = None  # of the frames that were used; None before format 6
    findings: tuple[Finding, ...] = ()  # the verdicts, the reasons and the notices all follow from these

    @classmethod
    def of(cls, findings: Iterable[Finding], /, **fields: Any) -> Report:
        """Return the report whose verdicts, reasons and notices are those of the findings."""
        told: list[Finding] = []
        for finding in map(worded, findings):
            if finding not in told:
                told.append(finding)
        verdicts = {about: verdict_on(about, told) for about in SUBJECTS}
        grounds = [
            Ground(about=about, code=f"second {reason.cause}" if reason.view else reason.cause, text=text_of(reason))
            for about in SUBJECTS
            for reason in _reasons(about, told)
        ]
        derived: dict[str, Any] = {
            "verdict": max(filter(None, verdicts.values()), key=gravity, default="reliable"),
            "verdicts": Verdicts(**verdicts),
            "grounds": grounds,
            "reasons": [ground.text for ground in grounds],
            "notices": [text_of(finding) for finding in told if finding.verdict is None],
            "findings": told,
        }
        return cls(**fields | derived)

    @property
    def has_psf(self) -> bool:
        """A failed run has none, and neither has another program's table."""
        return self.verdict != "failed" and self.psf.fwhm_x_px > 0

    def verdict_on(self, about: Subject) -> Verdict:
        """Return one subject's verdict. A report from before format 5 has the same for all."""
        return getattr(self.verdicts, about, None) or self.verdict

    def notices_on(self, *subjects: About) -> list[Finding]:
        return [finding for finding in self.findings if finding.about in subjects and finding.verdict is None]

    def reasons_on(self, about: Subject) -> list[Finding]:
        """Return the findings behind one subject's verdict, the gravest first."""
        return _reasons(about, self.findings)


def _reasons(about: Subject, findings: Iterable[Finding]) -> list[Finding]:
    """Return a subject's findings that have a verdict. A second view adds only its doubts."""
    own = [each for each in findings if each.about == about and each.verdict]
    own = [each for each in own if not (each.view and each.verdict == "reliable")]
    return sorted(own, key=lambda each: -gravity(each.verdict or "reliable"))
