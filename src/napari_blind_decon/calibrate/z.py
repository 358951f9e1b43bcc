"""Giving a channel its z: the optics that this needs, and the verdict on it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np

from ..errors import InputError
from ..findings import Finding, notice
from ..model.calibration import Channel, Depth
from ..model.microscope import Microscope
from ..preprocess.view import View
from ..progress import Progress
from ..settings import Settings
from ..wording.z import OPTICS_NAMES
from .depth.estimate import DepthEstimate, recover_depth
from .judging import with_focus_over_time
from .sampling import SAMPLE_PIXELS
from .verdicts.z import judge_z, scale_error_of

OPTICS = ("na", "wavelength", "immersion_index", "sample_index")
USUAL_INDICES = {"immersion_index": 1.518, "sample_index": 1.33}
AIRY_PX = 1.5, 25  # the narrowest and the widest Airy disc that can be fitted


@dataclass(frozen=True)
class StatedOptics:
    """The microscope as the user or the file states it, with usual values for the indices that neither does."""

    microscope: Microscope
    filled: dict[str, float]  # the settings that weren't given
    from_file: frozenset[str]

    @classmethod
    def of(cls, settings: Settings, facts: Mapping[str, float]) -> StatedOptics:
        missing = [name for name in OPTICS if getattr(settings, name) is None]
        filled = {name: value for name, value in (USUAL_INDICES | dict(facts)).items() if name in missing}
        values = settings.changed(**filled).model_dump(include=set(OPTICS_NAMES))
        if unknown := [name for name in OPTICS_NAMES if values[name] is None]:
            flags = " and ".join(f"--{name.replace('_', '-')}" for name in unknown)
            raise InputError(
                f"z needs {' and '.join(OPTICS_NAMES[name] for name in unknown)}, which this movie doesn't state. "
                f"Give that ({flags}, or {unknown[0]}=)."
            )
        microscope = Microscope(*(values[name] for name in (*OPTICS, "pixel_size")))
        if microscope.na >= microscope.immersion_index:
            raise InputError(
                f"An NA of {microscope.na:g} needs an immersion index above it, not {microscope.immersion_index:g}. "
                "Check both."
            )
        if not AIRY_PX[0] < microscope.airy_px < AIRY_PX[1]:
            raise InputError(
                f"These optics give a spot about {microscope.airy_px / 2:.2g} px wide, which can't be fitted. "
                "Check the NA, the wavelength and the pixel size."
            )
        return cls(microscope, filled, frozenset(facts))

    def given_to(self, channel: Channel, view: View, estimate: DepthEstimate | None) -> Channel:
        """Return the channel with a 3D PSF that was fitted with these optics, and notices of what was filled in."""
        is_guessed = "sample_index" in self.filled.keys() - self.from_file
        channel = with_depth(channel, view, estimate, self.microscope.pixel_nm, is_index_guessed=is_guessed)
        chosen = {name: value for name, value in channel.chosen.items() if name not in OPTICS} | self.filled
        notices = (
            notice("z", "filled in", setting=name, value=value, is_stated=name in self.from_file)
            for name, value in self.filled.items()
        )
        return replace(channel, chosen=chosen).noting(*notices)


def with_fitted_z(
    channel: Channel, view: View, optics: StatedOptics, masks: Sequence[np.ndarray], progress: Progress
) -> Channel:
    """Return the channel with the 3D PSF that its own molecules give. It has none where they are too few."""
    assert channel.likelihood is not None
    sample = view.sample(SAMPLE_PIXELS[0], progress)
    estimate = recover_depth(channel.shaped, channel.likelihood, optics.microscope, sample, progress, masks)
    return optics.given_to(channel, view, estimate)


def with_depth(
    channel: Channel,
    view: View,
    estimate: DepthEstimate | None,
    pixel_size_nm: float | None,
    *,
    bead_doubts: Sequence[Finding] = (),
    is_supplied: bool = False,
    is_index_guessed: bool = False,
) -> Channel:
    """Return the channel with this 3D PSF and the verdict on it, in place of all that it knew of z."""
    seen = estimate.evidence if estimate else None
    findings = [finding for finding in channel.quality.findings if finding.about != "z"]
    findings += judge_z(seen, bead_doubts, is_supplied=is_supplied, is_index_guessed=is_index_guessed)
    evidence = {name: value for name, value in channel.quality.evidence.items() if not name.startswith("depth_")}
    if seen is not None:
        evidence |= {f"depth_{name}": round(float(value), 5) for name, value in asdict(seen).items()}
        findings += [notice("z", "mask unused")] if seen.mask_unused else []
    channel = channel.with_quality(findings=tuple(findings), evidence=evidence)
    if estimate is None:
        return replace(channel, depth=None)
    channel = replace(channel, depth=depth_of(estimate, pixel_size_nm))
    channel = channel.with_quality(molecules_per_frame=estimate.molecules_per_frame)
    return with_focus_over_time(channel, view, estimate.focus_over_time)


def depth_of(estimate: DepthEstimate, pixel_size_nm: float | None) -> Depth:
    precision = tuple((z, across * (pixel_size_nm or 1), along) for z, across, along in estimate.precision)
    seen = estimate.evidence
    return Depth(
        estimate.psf, estimate.likelihood, estimate.optics, scale_error_of(seen), seen.uncertainty_nm, precision
    )
