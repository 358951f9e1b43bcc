"""Every setting, declared once. The dock's form, the command's flags and the saved report derive from it."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from .errors import InputError

Group = Literal[
    "data",
    "psf",
    "paper",
    "alignment",
    "fista",
    "sharp",
    "depth",
    "molecules",
    "table",
    "filter",
    "restore",
    "views",
    "dyes",
]
Limits = tuple[float | None, float | None]
Span = tuple[int, int | None]
MAY_BE_AUTOMATIC = (
    "psf_size",
    "step",
    "na",
    "wavelength",
    "immersion_index",
    "sample_index",
)  # a report has them as they came out
_LENGTH = re.compile(r"\s*(.*?)\s*(nm|[uµμ]m|microns?)?\s*", re.IGNORECASE | re.DOTALL)
_GAIN = re.compile(r"\s*(.*?)\s*(e(?:-|⁻|lectrons?)?\s*(?:/|per)\s*(?:count|adu|dn))?\s*", re.IGNORECASE | re.DOTALL)


def _setting(default: Any, group: Group, title: str, unit: str, text: str, **limits: Any) -> Any:
    extra: dict[str, Any] = {"group": group, "unit": unit}
    return Field(default, title=title, description=text, json_schema_extra=extra, **limits)


class Settings(BaseModel):
    """What a run may be told. Every setting has a default, and None means automatic or unused.

    Args:
        **values: Any of the fields below, by name. docs/settings.md gives each one's default, unit and meaning.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    frames: Span | None = _setting(
        None, "data", "Frames", "index", "Use frames A to B-1, counted from 0. By default, all."
    )
    rows: Span | None = _setting(None, "data", "Rows", "px", "Use rows A to B-1. By default, all.")
    columns: Span | None = _setting(None, "data", "Columns", "px", "Use columns A to B-1. By default, all.")
    channel: int | None = _setting(
        None, "data", "Channel", "index", "Which channel, or which of several alternating lasers, from 0.", ge=0
    )
    position: int | None = _setting(
        None, "data", "Position", "index", "Which stage position of a file with several, from 0.", ge=0
    )
    plane: int | None = _setting(
        None, "data", "Plane", "index", "Which focal plane of a file with several, counted from 0.", ge=0
    )
    pixel_size: float | None = _setting(
        None, "data", "Pixel size", "nm",
        "A pixel's width in the specimen, such as 107, 106,7 or 0.1 µm. By default, the file's.",
        ge=1, le=100_000,
    )  # fmt: skip

    keep_all_frames: bool = _setting(
        False,
        "data",
        "Keep all frames",
        "",
        "Also use a bright start, and frames far brighter or darker than the rest.",
    )

    dark: str | None = _setting(
        None, "data", "Dark movie", "file", "A movie with the shutter closed, for each pixel's offset and noise."
    )

    views: Literal["left-right", "top-bottom", "channels"] | None = _setting(
        None, "views", "Two views", "", "The halves of a split camera, or two channels or files, to analyse together."
    )
    second: str | None = _setting(
        None,
        "views",
        "Second movie",
        "file",
        "The second view's file, where the two views are channels in separate files.",
    )
    second_part: Span | None = _setting(
        None, "views", "Second half", "px",
        "The second half's rows or columns. Rows and columns then give the first half. By default, both are found.",
    )  # fmt: skip
    register_by: str | None = _setting(
        None, "views", "Register by", "file",
        "For views that show different molecules: a picture of beads in both, or earlier results.",
    )  # fmt: skip
    dyes: int | None = _setting(
        None,
        "dyes",
        "Dyes",
        "",
        "How many dyes to tell apart in the two views. By default, the data decide.",
        ge=1,
        le=3,
    )
    dye_limits: Limits | None = _setting(
        None, "dyes", "Limits between dyes", "",
        "The share of light in the second view under which is the first dye (A), and over which the last (B). "
        "By default, halfway between the dyes.",
    )  # fmt: skip

    method: Literal["camera", "paper"] = _setting(
        "camera", "psf", "Method", "",
        "camera is for real movies. paper is the published algorithm, for noiseless circular convolutions.",
    )  # fmt: skip
    psf: str | None = _setting(
        None,
        "psf",
        "Saved PSF",
        "file",
        "Use this PSF and don't recover one: a folder of results, its calibration.h5, or a TIFF of a PSF.",
    )
    psf_size: int | None = _setting(
        None, "psf", "PSF size", "px", "Width of the PSF image, odd. By default it follows the spot's size.",
        ge=5, le=127,
    )  # fmt: skip
    refit: bool = _setting(
        True, "psf", "Refit to molecules", "",
        "Refine the PSF on the molecules that it finds, and learn how it changes with their place and shape. "
        "For a z-stack, learn its own PSF or check the given one.",
    )  # fmt: skip
    seed: int = _setting(
        0, "psf", "Seed", "", "Seeds the paper method's random start. The camera method has none.",
        ge=0, le=2**31 - 1,
    )  # fmt: skip

    theta: float = _setting(
        0.01, "paper", "Sparsity θ", "fraction", "Paper method: share of pixels lit in a frame.", gt=0, le=1
    )
    step: float | None = _setting(
        None, "paper", "Step γ", "", "Paper method: the fixed step. By default, half the largest stable one.",
        gt=0, le=1e6,
    )  # fmt: skip
    iterations: int = _setting(
        100, "paper", "Iterations", "steps", "Paper method: how many steps to take.", ge=1, le=100_000
    )
    start: Literal["delta", "random"] = _setting(
        "delta", "paper", "Start", "", "Paper method: start from the identity filter or a random one."
    )
    perturb: bool = _setting(False, "paper", "Perturb (PMGD)", "", "Paper method: kick the filter off saddle points.")
    perturb_radius: float = _setting(
        0.04, "paper", "Kick radius", "fraction", "PMGD: length of a kick, on the unit sphere.", gt=0, lt=1
    )
    perturb_tolerance: float = _setting(
        0.1, "paper", "Kick tolerance", "", "PMGD: kick when the gradient's norm is under this.",
        gt=0, le=1e6,
    )  # fmt: skip
    perturb_interval: int = _setting(
        10, "paper", "Kick interval", "steps", "PMGD: wait this long between kicks.", ge=0, le=100_000
    )

    centre: Literal["peak", "centroid"] = _setting(
        "peak", "alignment", "Centre on", "", "Which point of the PSF lies on its centre pixel."
    )
    align_to: str | None = _setting(
        None, "alignment", "Align to", "file", "Match the shift and sign of the PSF in this TIFF."
    )
    shift_y: float = _setting(
        0.0, "alignment", "Shift y", "px", "Move the PSF down, and the frames up.", ge=-2048, le=2048
    )
    shift_x: float = _setting(
        0.0, "alignment", "Shift x", "px", "Move the PSF right, and the frames left.", ge=-2048, le=2048
    )
    flip: bool = _setting(False, "alignment", "Flip sign", "", "Negate both the PSF and the frames.")
    shift_z: float = _setting(
        0.0, "alignment", "Shift z", "nm", "Add this to the z of the 3D PSF and of the localisations.", ge=-1e5, le=1e5
    )
    flip_z: bool = _setting(False, "alignment", "Flip z", "", "Swap up and down, before the shift.")

    fit_z: bool = _setting(
        False, "depth", "Fit z", "", "Recover the 3D PSF, its aberrations and each localisation's z."
    )
    na: float | None = _setting(
        None, "depth", "Numerical aperture", "", "The objective's NA. By default, the file's.", ge=0.3, le=1.7
    )
    wavelength: float | None = _setting(
        None,
        "depth",
        "Wavelength",
        "nm",
        "The wavelength of the emitted light. By default, the file's.",
        ge=300,
        le=1700,
    )
    immersion_index: float | None = _setting(
        None,
        "depth",
        "Immersion index",
        "",
        "The immersion's refractive index. By default the file's, or else oil's 1.518.",
        ge=1,
        le=1.8,
    )
    sample_index: float | None = _setting(
        None, "depth", "Specimen index", "",
        "The specimen's refractive index. If it isn't given, water's 1.33 is taken, and z is doubtful.", ge=1, le=1.8,
    )  # fmt: skip
    z_step: float | None = _setting(
        None, "depth", "z step", "nm",
        "The distance between the planes of a supplied 3D PSF, or of a z-stack to deconvolve. By default, the file's.",
        ge=1, le=100_000,
    )  # fmt: skip

    mask: str | None = _setting(
        None, "depth", "Phase mask", "file",
        "A start for fitting z: a TIFF of the mask's phase in radians, or earlier results with it. Seldom needed.",
    )  # fmt: skip

    fista: str | None = _setting(
        None, "fista", "Compare with", "",
        "Also run non-blind FISTA with this PSF: 'gaussian', 'recovered', a TIFF file, or a Gaussian's FWHM "
        "such as '300nm' or '2.8px'.",
    )  # fmt: skip
    fista_weight: float = _setting(
        1.0, "fista", "Weight λ", "× auto",
        "FISTA's λ, as a multiple of the value that the noise suggests. Larger is sparser.", gt=0, le=1000,
    )  # fmt: skip
    fista_iterations: int = _setting(
        100, "fista", "Iterations", "steps", "The largest number of FISTA's iterations on a frame.", ge=1, le=100_000
    )

    sharpen: int | None = _setting(
        None, "sharp", "Pixels", "× finer", "Also compute sharp frames, with this many pixels across one camera pixel.",
        ge=1, le=8,
    )  # fmt: skip
    sharp_window: int | None = _setting(
        None, "sharp", "Time lapse", "frames", "Also average the sharp frames in windows of this many frames.", ge=1
    )
    sharp_steps: int | None = _setting(
        None, "sharp", "Iterations", "steps", "Iterations on each sharp frame. By default, the data decide.",
        ge=1, le=1000,
    )  # fmt: skip

    threshold: float = _setting(
        5.0, "molecules", "Threshold", "× noise", "How far above the noise a spot must stand to be localised.",
        ge=3, le=1000,
    )  # fmt: skip
    offset: float | None = _setting(
        None, "molecules", "Offset", "counts", "The camera's value in the dark. By default, estimated.",
        ge=-1e6, le=1e6,
    )  # fmt: skip
    gain: float | None = _setting(
        None, "molecules", "Gain", "counts/photon",
        "The camera's counts for a photon, or a data sheet's electrons per count, typed as 0.46 e/count. "
        "By default, estimated.",
        gt=0, le=1e6,
    )  # fmt: skip
    keep_beads: bool = _setting(
        False,
        "molecules",
        "Keep beads",
        "",
        "List fiducial beads in the table too. fitted.h5 always has them, with a flag.",
    )
    correct_drift: bool | None = _setting(
        None,
        "molecules",
        "Correct drift",
        "",
        "Take the specimen's drift out of the table and the sharp averages. By default, where it is clearly measured.",
    )
    excess_noise: float | None = _setting(
        None, "molecules", "Excess noise", "× variance",
        "2 for an EMCCD, and 1 for other cameras. By default, the file's, or else estimated.", ge=1, le=4,
    )  # fmt: skip

    zoom: int = _setting(
        8, "table", "Zoom", "× finer", "Pixels of the super-resolved image across one camera pixel.", ge=1, le=32
    )
    rendering: Literal["histogram", "uncertainty"] = _setting(
        "histogram", "table", "Rendering", "", "Blur all localisations alike, or each by its own uncertainty."
    )
    link: bool = _setting(
        False, "table", "One point for each blink", "", "List each blink once, at the place that all its frames show."
    )
    link_gap: int = _setting(
        1,
        "table",
        "Allowed gap",
        "frames",
        "For how many frames a molecule may be dark within one blink. Above 1, fitted blinks are joined by distance.",
        ge=0,
        le=50,
    )

    filter_photons: Limits | None = _setting(None, "filter", "Photons", "", "Keep localisations with A to B photons.")
    filter_uncertainty: Limits | None = _setting(
        None, "filter", "Uncertainty", "nm", "Keep localisations with an uncertainty of A to B nm."
    )
    filter_sigma: Limits | None = _setting(
        None, "filter", "Width σ", "nm", "Keep localisations with a width σ of A to B nm."
    )
    filter_z: Limits | None = _setting(None, "filter", "z", "nm", "Keep localisations with a z of A to B nm.")
    filter_frame: Limits | None = _setting(
        None, "filter", "Frame", "", "Keep localisations of frames A to B-1, counted from 0."
    )

    sharpness: float = _setting(
        0.0, "restore", "Sharpness", "", "Below 0 is smoother, and above 0 sharper, than the noise suggests.",
        ge=-3, le=3,
    )  # fmt: skip
    axes: str | None = _setting(
        None, "restore", "Axes", "", "The picture's axes in order, such as ZYX or TCYX. By default, the file's."
    )
    wavelengths: str | None = _setting(
        None, "restore", "Each channel's wavelength", "nm",
        "The wavelengths of a picture's channels, in their order, such as 460, 520. By default, the file's.",
    )  # fmt: skip
    memory: float = _setting(
        4.0, "restore", "Memory", "GB", "The most memory that deconvolving a picture may take.", ge=0.5, le=4096
    )

    @field_validator("axes")
    @classmethod
    def _check_axes(cls, axes: str | None) -> str | None:
        axes = axes and axes.upper()
        if axes is not None and not (re.fullmatch("[PTCZ]*YX", axes) and len(set(axes)) == len(axes)):
            raise ValueError("it must end in YX, after any of T (time), C (channel), Z and P (position), each once")
        return axes

    @field_validator("filter_photons", "filter_uncertainty", "filter_sigma", "filter_z", "filter_frame")
    @classmethod
    def _check_limits(cls, limits: Limits | None) -> Limits | None:
        low, high = limits or (None, None)
        if low is not None and high is not None and low >= high:
            raise ValueError("it must be a range A:B with A < B")
        return None if low is None and high is None else limits

    @field_validator(
        "filter_photons", "filter_uncertainty", "filter_sigma", "filter_z", "filter_frame", "dye_limits", mode="before"
    )
    @classmethod
    def _parse_limits(cls, value: Any) -> Any:
        if isinstance(value, str):
            if value.count(":") != 1:
                raise ValueError("it must be a range A:B, such as 500: or -300:300")
            return tuple(end.strip().replace(",", ".") or None for end in value.split(":"))
        return value

    @field_validator("frames", "rows", "columns", "second_part", mode="before")
    @classmethod
    def _parse_span(cls, value: Any) -> Any:
        if isinstance(value, str):
            if value.count(":") != 1:
                raise ValueError("it must be a range A:B, such as 100:600")
            start, stop = value.split(":")
            return (start.strip() or 0, stop.strip() or None)
        return value

    @field_validator("frames", "rows", "columns", "second_part")
    @classmethod
    def _check_span(cls, span: Span | None) -> Span | None:
        if span is not None and (span[0] < 0 or (span[1] is not None and span[1] <= span[0])):
            raise ValueError("it must be a range A:B with 0 <= A < B")
        return span

    @field_validator("pixel_size", "wavelength", "z_step", mode="before")
    @classmethod
    def _parse_length(cls, value: Any) -> Any:
        """Return a typed length in nm. pint would take "106,7 nm" for 1067 nm, and refuse "107 NM"."""
        if not isinstance(value, str):
            return value
        number, unit = _LENGTH.fullmatch(value).groups()  # type: ignore[union-attr]  # it matches any text
        is_in_micrometres = unit is not None and unit.lower() != "nm"
        try:
            nanometres = float(number.replace(",", ".")) * (1000 if is_in_micrometres else 1)
        except ValueError:
            raise ValueError("it must be a length, such as 107, 106,7 nm or 0.1 µm") from None
        if 0 < nanometres < 1 and not unit:
            raise ValueError(f"it must be in nm, or have its unit, as in {number} µm")
        return round(nanometres, 9)

    @field_validator("gain", mode="before")
    @classmethod
    def _parse_gain(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        number, electrons = _GAIN.fullmatch(value).groups()  # type: ignore[union-attr]  # it matches any text
        try:
            gain = float(number.replace(",", "."))
            return gain**-1 if electrons else gain
        except (ValueError, ArithmeticError):
            raise ValueError("it must be counts per photon, such as 2.2, or have the unit e/count") from None

    @field_validator("dark", "mask", "second", "register_by", mode="before")
    @classmethod
    def _as_file_name(cls, value: Any) -> Any:
        """Return an absolute name, by which a saved report finds the file from any folder."""
        return os.path.abspath(value) if isinstance(value, str | os.PathLike) else value  # noqa: PTH100 (keeps links)

    @field_validator("psf_size")
    @classmethod
    def _check_odd(cls, size: int | None) -> int | None:
        if size is not None and size % 2 == 0:
            raise ValueError(f"it must be odd, so that the PSF has a centre pixel; try {size + 1}")
        return size

    def __init__(self, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise InputError(" ".join(map(_explain, error.errors()))) from None

    def changed(self, **changes: Any) -> Settings:
        """Return a checked copy with some settings changed.

        Args:
            **changes: Any fields, by name.
        """
        return Settings(**{**self.model_dump(), **changes})


def origin(settings: Settings) -> tuple[int, int, int]:
    """Return the frame, row and column of the whole movie at which the chosen part begins."""
    frame, row, column = (span[0] if span else 0 for span in (settings.frames, settings.rows, settings.columns))
    return frame, row, column


def _explain(problem: Any) -> str:
    name = problem["loc"][0]
    if problem["type"] == "extra_forbidden":
        return f"There is no setting called {name!r}. The settings are: {', '.join(Settings.model_fields)}."
    need = problem["msg"].removeprefix("Value error, ").replace("Input should", "it must")
    return f"The setting {name} is {problem['input']!r}, but {need}. Change it, or leave it at its default."


@dataclass(frozen=True)
class Spec:
    """One setting, as a form or a command line needs it."""

    name: str
    title: str
    unit: str
    help: str
    default: Any
    kind: type  # bool, int, float, str, or tuple for a span
    choices: tuple[str, ...]
    low: float | None
    high: float | None


def specs(*groups: str) -> list[Spec]:
    """Return the settings of the given groups or names, in the order declared."""
    found = []
    for name, field in Settings.model_fields.items():
        extra: Any = field.json_schema_extra
        if extra["group"] not in groups and name not in groups:
            continue
        kind: Any = field.annotation
        if get_origin(kind) in (Union, UnionType):
            (kind,) = (option for option in get_args(kind) if option is not NoneType)
        choices = get_args(kind) if get_origin(kind) is Literal else ()
        kind = str if choices else get_origin(kind) or kind
        bounds = {k: getattr(m, k) for m in field.metadata for k in ("ge", "gt", "le", "lt") if hasattr(m, k)}
        low, high = bounds.get("ge", bounds.get("gt")), bounds.get("le", bounds.get("lt"))
        texts = (field.title or name, extra["unit"], field.description or "")
        found.append(Spec(name, *texts, field.default, kind, choices, low, high))
    return found
