"""What a run found and how it was made, as saved in report.json."""

from __future__ import annotations

from pathlib import PurePath
from typing import Literal, NamedTuple, get_args

from pydantic import BaseModel, ConfigDict

from ._version import __version__
from .settings import Settings

FORMAT_VERSION = 6
LARGE_SHARP_ERROR = 0.2
CLEAR_SIDE = 3.0  # standard errors
Verdict = Literal["reliable", "doubtful", "failed"]
Subject = Literal["psf", "table", "z"]
SUBJECTS: dict[Subject, str] = {"psf": "PSF", "table": "table", "z": "z"}


class Judgement(NamedTuple):
    verdict: Verdict
    reasons: dict[str, str]  # sentences, by their codes


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True)


class Verdicts(_Record):
    """Each is judged apart. None where there is no such result."""

    psf: Verdict | None = None
    table: Verdict | None = None
    z: Verdict | None = None

    def line(self) -> str:
        return ", ".join(f"{name} {verdict}" for key, name in SUBJECTS.items() if (verdict := getattr(self, key)))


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

    def line(self) -> str:
        width, error = f"{self.fwhm_x_px:.2f} × {self.fwhm_y_px:.2f} px", self.fwhm_error
        if self.fwhm_x_nm is not None and self.fwhm_y_nm is not None:
            bar = f" ± {error * max(self.fwhm_x_nm, self.fwhm_y_nm):.0f}" if error else ""
            width = f"{self.fwhm_x_nm:.0f} × {self.fwhm_y_nm:.0f}{bar} nm ({width})"
        elif error:
            width += f" ± {error:.0%}"
        return f"FWHM (x by y) {width}, ellipticity {self.ellipticity:.2f}"


class Variation(_Record):
    """RMS distances between PSFs, where 0 is the same shape and 1 nothing alike. 0 where none had to be modelled."""

    field: float  # from the typical PSF to the local one
    shape: float  # from the local PSF to a molecule's own

    def lines(self) -> list[str]:
        over_field = (
            f"The PSF changes over the field, by {self.field:.0%}. "
            "The frames and the molecules use the local one, and the exported PSF is their average."
        )
        by_shape = (
            f"Molecules differ in shape by {self.shape:.0%}, as they do at different depths or when they move. "
            "Each is fitted with its own shape. The frames use the average one."
        )
        return [line for line, amount in ((over_field, self.field), (by_shape, self.shape)) if amount]


class FistaScore(_Record):
    """How well one PSF explains the frames. A better PSF leaves less of both."""

    residual: float  # RMS, in units of the background's noise
    lit_share: float  # of the pixels, that are not zero


class FistaSummary(_Record):
    psf: str
    weight: float  # λ, in counts
    frames: int  # on which the two scores were measured
    supplied: FistaScore
    recovered: FistaScore
    corrections: tuple[str, ...]

    def lines(self) -> list[str]:
        scores = (("Recovered PSF", self.recovered), (f"Compared ({PurePath(self.psf).name})", self.supplied))
        return [
            *(f"{name}: residual {s.residual:.2f} × noise, {s.lit_share:.2%} of px lit" for name, s in scores),
            *(f"Compared PSF: {note}" for note in self.corrections),
        ]


class SharpSummary(_Record):
    factor: int
    steps: int
    frames: int  # that the average goes through; fewer than the movie's if it was stopped early
    resolution_px: float | None  # by Fourier ring correlation; None where the halves never agree
    resolution_nm: float | None
    limited_by_grid: bool  # the halves agree down to the grid's own limit
    error: float  # RMS of the error map, over that of the raw average above its background
    correlation: float  # between that average and the sharp one, blurred again
    drift_px: tuple[tuple[float, float, float], ...] = ()  # (frame, y, x), where it was corrected

    def lines(self) -> list[str]:
        resolution = "not measurable" if self.resolution_px is None else f"{self.resolution_px:.2f} px"
        resolution = f"{self.resolution_nm:.0f} nm" if self.resolution_nm else resolution
        limit = ", the limit of this grid" * self.limited_by_grid
        doubt = " That is much: check the error map before you believe fine detail." * (self.error > LARGE_SHARP_ERROR)
        return [
            f"Sharp average of {self.frames:,} frames, {self.factor} × finer, after {self.steps} steps",
            f"Its resolution (FRC): {resolution}{limit}",
            f"Blurred again, it differs from the raw average by {self.error:.0%}.{doubt}",
        ]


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

    def lines(self) -> list[str]:
        low, high = self.z_range_nm
        strehl = "Strehl ratio {:.2f}, or {:.2f} without astigmatism"
        return [
            f"3D PSF from z = {low:.0f} to {high:.0f} nm. A lone molecule's z: ±{self.uncertainty_z_nm:.0f} nm",
            *([strehl.format(self.strehl, self.strehl_without_astigmatism)] if self.strehl else []),
            *self.findings,
        ]


class MoleculeSummary(_Record):
    count: int
    offset: float  # counts
    offset_source: Literal["given", "estimated", "dark movie"]
    gain: float  # counts per photon
    gain_source: Literal["given", "estimated", "assumed"]
    median_uncertainty_nm: float | None
    resolution_nm: float | None  # by Fourier ring correlation; None where the halves never part, or never agree
    drift: tuple[tuple[float, float, float], ...] = ()  # (frame, y, x), in nm, where it was corrected
    fitted_count: int | None = None  # before any linking and filters
    nena_nm: float | None = None  # the precision, from molecules that were seen in consecutive frames
    excess_noise: float | None = None  # None where it is unknown, and taken to be 1
    drift_z: tuple[float, ...] = ()  # in nm, for each row of `drift`
    drift_uncertainty_nm: float | None = None  # RMS, of y and x together
    drift_source: Literal["molecules", "beads"] | None = None
    per_frame: tuple[tuple[float, float, float], ...] = ()  # (frame, molecules a used frame, share of frames used)
    excess_noise_source: Literal["given", "file", "noise"] | None = None
    false_share: float | None = None  # estimated, of the fitted rows
    missed_share: float | None = None  # and of the molecules that blinked
    beads: int | None = None  # how many sources were flagged as such; None before format 6
    light_unit: Literal["photon", "ADU"] = "photon"  # another program's table may list the camera's counts
    corner: tuple[int, int] | None = None  # the first row and column that are drawn, only where one is negative

    def lines(self) -> list[str]:
        precision = f", median uncertainty {self.median_uncertainty_nm:.0f} nm" if self.median_uncertainty_nm else ""
        precision += f" ({self.nena_nm:.0f} nm measured, by NeNA)" if self.nena_nm else ""
        of_all = f" (from {self.fitted_count:,} fitted)" if self.fitted_count not in (None, self.count) else ""
        drift = f"Drift was corrected by the {self.drift_source}, to about {self.drift_uncertainty_nm or 0:.1f} nm"
        camera = (
            f"Gain {self.gain:.3g} counts/photon ({self.gain_source}), offset {self.offset:.4g} ({self.offset_source})"
        )
        skewed = "The noise is skewed as an EMCCD's is, so its excess of 2 was allowed for."
        return [
            f"{self.count:,} molecules{of_all}{precision}",
            *[drift] * (self.drift_source is not None),
            f"Resolution (FRC): {f'{self.resolution_nm:.0f} nm' if self.resolution_nm else 'not measurable'}",
            *([camera] if self.gain_source != "assumed" or self.offset else []),
            *([skewed] if self.excess_noise_source == "noise" and self.excess_noise == 2 else []),
        ]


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

    def lines(self) -> list[str]:
        way = "upside down" if self.reversed else "as it was given"
        side = f"The stack prefers the PSF {way}, by {self.side_lead or 0:.0f} standard errors."
        if (self.side_lead or 0) < CLEAR_SIDE:
            side = "The stack doesn't show which side of the focus is up, so that matters little here."
        return [
            f"{self.steps} steps, on a background of {self.background:.4g} ± {self.noise:.2g} counts",
            *([] if self.side_lead is None else [side]),
            *([f"Its middle was taken to lie {self.height_nm / 1000:.1f} µm deep."] if self.height_nm else []),
        ]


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

    def lines(self) -> list[str]:
        lines = [f"Second view: {self.second_psf.line()}"]
        if self.source is not None:
            how = "the saved calibration" if self.source == "calibration" else f"{self.pairs:,} pairs of {self.source}"
            apart = f", which lie {self.residual_nm:.0f} nm apart" if self.residual_nm is not None else ""
            lines.append(f"Registered{', as a mirror image,' * self.mirrored} by {how}{apart}")
        return lines + (
            [f"The planes in focus are {self.planes_apart_nm:.0f} nm apart"] if self.planes_apart_nm else []
        )


class Dyes(_Record):
    """Each tuple has an entry for each channel."""

    counts: tuple[int, ...]
    shares: tuple[float, ...] = ()  # of the light in the second view; empty where the views show different molecules
    crosstalk: tuple[float, ...] = ()  # the expected share of a channel's rows that are of another dye
    limits: tuple[float, float] | None = None

    def lines(self) -> list[str]:
        told = [
            f", {s:.0%} in the second view, about {c:.1%} of another dye"
            for s, c in zip(self.shares, self.crosstalk, strict=True)
        ]
        return [
            f"Channel {n}: {count:,} molecules{''.join(told[n : n + 1])}" for n, count in enumerate(self.counts)
        ] * (len(self.counts) > 1)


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

    def judged(self, about: Subject, judgement: Judgement) -> Report:
        """With that in place of any earlier judgement of the same subject."""
        verdicts = Verdicts(**{**dict(self.verdicts or {}), about: judgement.verdict})
        own = [Ground(about=about, code=code, text=text) for code, text in judgement.reasons.items()]
        grounds = sorted(
            [*(g for g in self.grounds if g.about != about), *own], key=lambda g: list(SUBJECTS).index(g.about)
        )
        worst = max(filter(None, dict(verdicts).values()), key=get_args(Verdict).index)
        reasons = tuple(ground.text for ground in grounds)
        return self.changed(verdict=worst, verdicts=verdicts, grounds=tuple(grounds), reasons=reasons)

    def on(self, about: Subject) -> tuple[Verdict, list[str]]:
        """One subject's verdict and reasons. A report from before format 5 has the same for all."""
        if self.verdicts is None:
            return self.verdict, list(self.reasons)
        return getattr(self.verdicts, about) or self.verdict, [g.text for g in self.grounds if g.about == about]

    def headline(self) -> str:
        """The verdict, and each result's where there are several."""
        each = self.verdicts
        return f"{self.verdict} ({each.line()})" if each and (each.table or each.z) else self.verdict

    def lines(self) -> list[str]:
        """The findings in words, for the terminal and the figure. A failed PSF's measures mean nothing."""
        parts = self.variation, self.depth, self.fista, self.sharp, self.registration, self.molecules, self.dyes
        return [
            *([] if self.verdict == "failed" or not self.psf.fwhm_x_px else [self.psf.line()]),
            *self.reasons,
            *(line for part in parts if part for line in part.lines()),
            *(f"Channel {c.channel}: " * (len(self.restored) > 1) + line for c in self.restored for line in c.lines()),
            *(f"Note: {notice}" for notice in self.notices),
        ]

    def changed(self, **changes: object) -> Report:
        return self.model_copy(update=changes)
