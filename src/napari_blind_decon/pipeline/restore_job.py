"""One picture on its way to being restored: checked, planned channel by channel, and then solved in tiles."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from ..calibrate.z_stack.calibration import calibration_of
from ..deconvolution.restore.levels import Levels, levels_of
from ..deconvolution.restore.psfs import PicturePsf
from ..deconvolution.restore.suiting import Suited, suited_psf
from ..deconvolution.restore.tiles import Solver, Tiling, restored_rows
from ..deconvolution.restore.trial import Trial
from ..errors import InputError
from ..findings import Finding, doubt, judged, notice, quoted, verdict_on, without
from ..io.reading.dates import date_of
from ..io.reading.picture import Picture, picture_of
from ..io.reading.psf import load_psf
from ..io.saving.restored import PictureLayout, RestoredRows
from ..model.calibration import Calibration
from ..model.given import GivenPsf
from ..parallel import Mapper
from ..progress import Progress
from ..report import Report
from ..settings import Settings
from ..wording.z import OPTICS_NAMES
from .reporting import measures_of
from .restore_channel import PlannedChannel
from .restore_volume import Volume
from .source import checked_range

SMALLEST_SIDE, LARGEST_SIDE = 16, 16_384  # px
MOST_VOXELS = 250 * 10**9  # which make a file of 1 TB
TRIAL_PLANES, TRIAL_RADII = 40, (3.3, 12)  # the trial's region; its side in the PSF's radii, for a stack and a picture
FACTS = ("na", "immersion_index", "z_step")
RESERVE = 0.35e9  # bytes, for Python and its libraries


@dataclass(frozen=True)
class RestoreJob:
    picture: Picture
    settings: Settings
    given: GivenPsf | None  # None for the theoretical PSF
    part: dict[str, range]  # that was chosen, along P, T, C, Z, Y and X
    channels: tuple[PlannedChannel, ...] = ()  # without the blank ones

    @classmethod
    def checked(cls, image: Any, psf: Any, settings: Settings, progress: Progress) -> RestoreJob:
        picture, psf = picture_of(image, progress, settings.position), settings.psf if psf is None else psf
        picture.check_square()
        z_step = settings.z_step or picture.facts_of(0).get("z_step")
        if psf is None and not z_step:
            _ask_for_all(picture, settings)
        picture = picture.named(settings.axes, bool(z_step))
        if picture.length("Z") > 1 and not z_step:
            raise InputError(
                "This z-stack doesn't state its z step. Give it (--z-step NM, or z_step=). For a time series, "
                f"give the axes {picture.axes.replace('Z', 'T')} (--axes, or axes=)."
            )
        if picture.length("Z") == 1 < picture.length("T") and settings.z_step and not settings.axes:
            raise InputError(
                f"A z step was given, but this has time and no z. For a z-stack, give the axes "
                f"{picture.axes.replace('T', 'Z')} (--axes, or axes=). Otherwise leave the z step out."
            )
        if picture.length("P") > 1 and settings.position is None:
            raise InputError(f"This has {picture.length('P')} positions. Choose one (--position, or position=0).")
        part = {"Z": range(picture.length("Z"))}
        for letter, name in zip("TYXCP", ("frames", "rows", "columns", "channel", "position"), strict=True):
            span = None if letter == "P" and picture.series is not None else getattr(settings, name)
            part[letter] = checked_range(
                name, (span, span + 1) if isinstance(span, int) else span, picture.length(letter)
            )
        if min(len(part["Y"]), len(part["X"])) < SMALLEST_SIDE:
            raise InputError(
                f"A picture of {len(part['Y'])} × {len(part['X'])} px is too small. It needs {SMALLEST_SIDE} a side, "
                "and y and x must be its last axes. Split a colour (RGB) picture into its channels."
            )
        _check_size(part)
        size = settings.pixel_size or picture.pixel_size_nm
        given = None if psf is None else load_psf(psf)
        return cls(picture, settings.changed(pixel_size=size, z_step=z_step, psf=given and given.name), given, part)

    @property
    def layout(self) -> PictureLayout:
        axes, legend = self.picture.axes, self.picture.legend.of_channels(self.part["C"])
        shape = tuple(len(self.part.get(letter, [0])) for letter in axes)
        return PictureLayout(axes, shape, self.settings.pixel_size, self.settings.z_step, legend)

    @property
    def inputs(self) -> list[Path]:
        return [*self.picture.files, *(self.given.files if self.given else ())]

    def planned(self, progress: Progress) -> RestoreJob:
        """Return the job with a plan for each channel, which all its time points share so that they can be compared.

        The one with most detail decides, since it shows best how the PSF lies, and needs most steps.
        """
        channels = [planned for channel in self.part["C"] if (planned := self._planned_channel(channel, progress))]
        if not channels:
            raise InputError("This picture is blank: all its pixels have one value, or none. Choose another.")
        return replace(self, channels=tuple(channels))

    def _planned_channel(self, channel: int, progress: Progress) -> PlannedChannel | None:
        """Return one channel's plan, or None if it is blank."""
        settings = self._settings_of(channel)
        suited = suited_psf(self.given, settings, self._whole)
        progress.stage("Measuring the noise", len(self.part["T"]) * len(self.part["Z"]))
        measured = {time: self._levels(time, channel, suited.psf, progress) for time in self.part["T"]}
        if not (levels := {time: each for time, each in measured.items() if each is not None}):
            return None
        tried = max(levels, key=lambda time: levels[time].detail)
        shape = len(self.part["Z"]), len(self.part["Y"]), len(self.part["X"])

        def read(plane: int) -> np.ndarray:
            progress.check()
            return self.read(tried, channel, range(plane, plane + 1), slice(None), slice(None))[0]

        volume = Volume(read, shape, (self.part["Y"].start, self.part["X"].start), levels[tried], settings)
        if self.given is None:
            suited = volume.with_own_psf(suited, progress)
        progress.stage("Trying the PSF on a region")
        plan = self._trial(tried, channel, levels[tried], suited).plan(progress)
        if self.given is not None:
            suited = replace(suited, findings=suited.findings + volume.doubts_of(plan.psf, progress))
        return PlannedChannel(channel, plan, levels, tried, suited)

    def _settings_of(self, channel: int) -> Settings:
        """Return the settings with their gaps filled from what the file states of a channel."""
        facts = self.picture.facts_of(channel)
        own = {name: getattr(self.settings, name) or facts.get(name) for name in FACTS}
        return self.settings.changed(wavelength=self.wavelengths()[channel], **own)

    def bands(self, progress: Progress, mapper: Mapper) -> Iterator[RestoredRows]:
        """Yield the restored picture in bands of rows. Whatever isn't among them is zero."""
        shape, corner = tuple(len(self.part[letter]) for letter in "ZYX"), (self.part["Y"].start, self.part["X"].start)
        budget, times, tilings = 1e9 * self.settings.memory - RESERVE, self.part["T"], []
        for each in self.channels:
            field = self._whole[1:] if each.plan.psf.follows_field else None
            tilings.append(Tiling.of(shape, each.plan.psf.at(*self._centre), field, budget))
        costs = [tiling.count * each.steps(self.settings) for each, tiling in zip(self.channels, tilings, strict=True)]
        progress.stage("Deconvolving", len(times) * sum(costs))
        for (each, tiling, cost), time in product(zip(self.channels, tilings, costs, strict=True), times):
            if (levels := each.levels.get(time)) is None:
                progress.advance(cost)
                continue
            solver, row = Solver(each.plan.psf, levels, each.steps(self.settings)), 0
            # Even light is its own deconvolution. It is kept from the solver, which does best between dark gaps.
            even = np.float32(levels.background - each.background)
            read = partial(self.read, time, each.index, self.part["Z"], columns=slice(0, shape[2]))
            for rows in restored_rows(read, corner, solver, tiling, progress, mapper):
                yield RestoredRows({"T": times.index(time), "C": self.part["C"].index(each.index)}, row, rows + even)
                row += rows.shape[1]

    def psfs(self) -> dict[int, np.ndarray]:
        """Return each channel's PSF, as it was used in the middle of the picture."""
        return {each.index: each.plan.psf.at(*self._centre).middle for each in self.channels}

    def calibrations(self) -> dict[int, Calibration]:
        """Return the calibration of each channel whose PSF was learnt."""
        (top, bottom), (left, right) = ((self.part[letter].start, self.part[letter].stop) for letter in "YX")
        return {
            each.index: calibration_of(each.suited.learnt, each.levels[each.tried], ((top, bottom), (left, right)))
            for each in self.channels
            if each.suited.learnt
        }

    def report(self) -> Report:
        psfs, settings = self.psfs(), self.settings
        first, summaries = next(iter(psfs.values())), tuple(each.summary(settings) for each in self.channels)
        is_dated = summaries[0].aberrations and self.picture.files  # only a PSF of its own is worth tracking
        return Report.of(
            self._findings(psfs),
            psf=measures_of(first[len(first) // 2], settings.pixel_size),
            movie=self.picture.path and os.fspath(self.picture.path),
            shape=(len(self.part["Z"]), len(self.part["Y"]), len(self.part["X"])),
            settings=settings,
            seed=settings.seed,
            automatic=(),
            restored=summaries,
            aberrations=summaries[0].aberrations,
            recorded=date_of(self.picture.files[0]) if is_dated else None,
        )

    def _findings(self, psfs: dict[int, np.ndarray]) -> list[Finding]:
        findings, planes = quoted("movie", self.picture.notices), len(self.part["Z"])
        for each in self.channels:
            own = each.findings(psfs[each.index], planes, len(self.part["T"]), self.settings.z_step)
            whose = each.index if len(self.channels) > 1 else None
            findings += [*each.guesses(), *(finding.changed(channel=whose) for finding in own)]
        findings += [notice("movie", "blank channel", number=n) for n in self.part["C"] if n not in psfs]
        if colours := self._doubt_of_colours():
            findings = [*without(findings, "wavelength"), colours]
        if verdict_on("psf", findings) is None:
            code = "fit: learnt" if all(each.suited.learnt for each in self.channels) else "fit"
            findings.append(judged("psf", code, "reliable", share=max(each.plan.misfit for each in self.channels)))
        return findings

    def wavelengths(self) -> list[float | None]:
        """Return that of each of the picture's channels, as it was given or else as the file states it."""
        count, given = self.picture.length("C"), self.settings.wavelengths
        if given is None:
            return [self.settings.wavelength or self.picture.facts_of(c).get("wavelength") for c in range(count)]
        typed = [part for part in re.split("[,;]", given) if part.strip()]
        if len(typed) != count:
            raise InputError(
                f"The picture has {count} channel(s), but {len(typed)} wavelength(s) were given. "
                "Give one for each, with commas between them, such as 460, 520."
            )
        return [Settings(wavelength=part.strip()).wavelength for part in typed]

    def _doubt_of_colours(self) -> Finding | None:
        """Return a doubt if channels that may differ in colour got the PSF of one. A preview answers for them all."""
        count = self.picture.length("C") if self.settings.channel is None else 1
        if count == 1:
            return None
        wavelengths = self.wavelengths()
        is_each_known = None not in wavelengths and bool(self.settings.wavelengths or not self.settings.wavelength)
        if self.channels[0].suited.wavelength_nm is None:
            return None if is_each_known and len(set(wavelengths)) == 1 else doubt("psf", "colours: one PSF")
        return None if is_each_known else doubt("psf", "colours: one wavelength")

    @property
    def _whole(self) -> tuple[int, int, int]:
        return self.picture.length("Z"), self.picture.length("Y"), self.picture.length("X")

    @property
    def _centre(self) -> tuple[float, float]:
        return float(np.mean(self.part["Y"])), float(np.mean(self.part["X"]))

    def read(self, time: int, channel: int, planes: range, rows: slice, columns: slice) -> np.ndarray:
        """Return some of the picture's counts. `rows` and `columns` count from the chosen part's corner."""
        place, (down, across) = (
            {"P": self.part["P"][0], "T": time, "C": channel},
            (self.part["Y"][rows], self.part["X"][columns]),
        )
        window = slice(down.start, down.stop), slice(across.start, across.stop)
        return np.array([self.picture.plane({**place, "Z": z}, *window).copy() for z in planes])

    def _levels(self, time: int, channel: int, psf: PicturePsf, progress: Progress) -> Levels | None:
        def planes() -> Iterator[np.ndarray]:
            for z in self.part["Z"]:
                progress.advance()
                yield self.read(time, channel, range(z, z + 1), slice(None), slice(None))[0]

        return levels_of(planes(), len(self.part["Z"]), psf.at(*self._centre).middle, self.settings.offset)

    def _trial(self, time: int, channel: int, levels: Levels, suited: Suited) -> Trial:
        radius, is_flat = suited.psf.at(*self._centre).images.shape[-1] // 2, len(self.part["Z"]) == 1
        side = max(round(radius * TRIAL_RADII[is_flat]), 64)
        if suited.psf.follows_field:
            side = min(side, max(min(self._whole[1:]) // 4, 64))
        spans = []
        for letter, middle, length in zip("ZYX", levels.busiest, (TRIAL_PLANES, side, side), strict=True):
            start = max(min(middle - length // 2, len(self.part[letter]) - length), 0)
            spans.append(slice(start, start + length))
        planes, rows, columns = (self.part[letter][span] for letter, span in zip("ZYX", spans, strict=True))
        counts = self.read(time, channel, planes, *spans[1:])
        return Trial(counts, (planes.start, rows.start, columns.start), levels, suited.psf)


def _ask_for_all(picture: Picture, settings: Settings) -> None:
    """Refuse what may be a z-stack if it lacks its optics as well as its z step, so that all are asked for at once."""
    axes, facts = settings.axes or picture.axes, picture.facts_of(0)
    stated = {
        "na": settings.na or facts.get("na"),
        "wavelength": settings.wavelength or settings.wavelengths or facts.get("wavelength"),
        "pixel_size": settings.pixel_size or picture.pixel_size_nm,
    }
    may_have_z = any(letter in "QZ" and length > 1 for letter, length in zip(axes, picture.shape, strict=False))
    if may_have_z and (lacking := [name for name, value in stated.items() if not value]):
        names, flags = ", ".join(OPTICS_NAMES[name] for name in lacking), ", ".join(f"--{name}" for name in lacking)
        raise InputError(
            f"To learn a z-stack's PSF, give {names} and the z step ({flags.replace('_', '-')} and --z-step). "
            "For a time series, give its axes, such as TYX (--axes, or axes=)."
        )


def _check_size(part: dict[str, range]) -> None:
    height, width = len(part["Y"]), len(part["X"])
    if max(height, width) > LARGEST_SIDE:
        raise InputError(
            f"The picture is {height:,} × {width:,} px, and the limit is {LARGEST_SIDE:,} px a side. "
            "Choose a part of it (--rows and --columns, or rows= and columns=)."
        )
    if (voxels := math.prod(map(len, part.values()))) > MOST_VOXELS:
        raise InputError(
            f"The picture has {voxels:,} voxels, and the limit is {MOST_VOXELS:,}. "
            "Choose some of its time points (--frames, or frames=)."
        )
