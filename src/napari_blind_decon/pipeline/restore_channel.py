"""One channel of a picture once it is planned, and what the report says of it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..calibrate.depth.summary import aberrations_in_words
from ..deconvolution.restore.levels import Levels
from ..deconvolution.restore.psfs import Computed
from ..deconvolution.restore.suiting import Suited
from ..deconvolution.restore.trial import Plan
from ..deconvolution.restore.verdict import doubts_of
from ..findings import Finding, find, notice, without
from ..model import zernike
from ..model.pupil import BLUR
from ..report import RestoredChannel
from ..settings import Settings

LEAST_FLICKER = 0.005  # that is worth a notice
OF_ITS_STACK = "other optics", "other aberrations"  # the causes of doubts that hold for one channel alone


@dataclass(frozen=True)
class PlannedChannel:
    index: int
    plan: Plan
    levels: dict[int, Levels]  # by time point, without the blank ones
    tried: int  # the time point that was planned on
    suited: Suited

    @property
    def background(self) -> float:
        """The lowest of any time point. What the others have above it is light, however even."""
        return min(levels.background for levels in self.levels.values())

    def steps(self, settings: Settings) -> int:
        return max(round(self.plan.steps * 2 ** (settings.sharpness / 2)), 2)

    def guesses(self) -> tuple[Finding, ...]:
        """Return what was guessed or left out of the PSF, which other channels may share."""
        return without(self.suited.findings, *OF_ITS_STACK)

    def findings(self, psf: np.ndarray, planes: int, times: int, z_step: float | None) -> list[Finding]:
        """Return this channel's own doubts and notices."""
        levels = list(self.levels.values())
        findings = doubts_of(self.plan, levels, psf, planes, z_step)
        if not (find(findings, "processed") or find(findings, "sectioned")):  # no widefield optics would suit those
            findings = [each for each in self.suited.findings if each.cause in OF_ITS_STACK] + findings
        if blank := times - len(levels):
            findings.append(notice("movie", "blank times", count=blank, total=times))
        if getattr(self.plan.psf, "without_lens", False):
            findings.append(notice("psf", "without lens"))
        if (flicker := max(each.flicker.gains.std() for each in levels)) > LEAST_FLICKER:
            findings.append(notice("movie", "flicker", share=flicker))
        if any(each.saturated for each in levels):
            findings.append(notice("movie", "saturated"))
        return findings

    def summary(self, settings: Settings) -> RestoredChannel:
        plan, psf = self.plan, self.plan.psf
        is_deep = isinstance(psf, Computed) and psf.planes > 1 and not psf.pupil.microscope.is_matched
        return RestoredChannel(
            channel=self.index,
            steps=self.steps(settings),
            background=float(f"{self.background:.6g}"),
            noise=float(f"{self.levels[self.tried].variance ** 0.5:.4g}"),
            misfit=round(plan.misfit, 4),
            wavelength_nm=self.suited.wavelength_nm,
            reversed=getattr(psf, "reversed", False),
            side_lead=plan.side_lead and round(plan.side_lead, 1),
            height_nm=round(psf.height_nm) if is_deep and isinstance(psf, Computed) else None,
            **self._learnt(),
        )

    def _learnt(self) -> dict[str, Any]:
        if (optics := self.suited.learnt) is None:
            return {}
        terms, microscope = list(map(str, zernike.INDICES)), optics.pupil.microscope
        return {
            "aberrations": dict(zip(terms, (optics.pupil.values.round(3) + 0).tolist(), strict=False)),
            "aberration_errors": dict(zip(terms, optics.errors.round(3).tolist(), strict=False)),
            "blur_nm": round(optics.pupil.values[BLUR] ** 0.5 * microscope.pixel_nm),
            "immersion_index": microscope.immersion_index,
            "sample_index": microscope.sample_index,
            "findings": aberrations_in_words(optics.pupil, dict(zip(zernike.INDICES, optics.errors, strict=False))),
        }
