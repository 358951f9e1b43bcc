"""The layers that a state should have, by role."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from functools import partial
from operator import getitem
from pathlib import Path
from typing import Any

import numpy as np

from ..pipeline.result import Result
from ..pipeline.source import origin
from .contrast import Limits
from .placement import Placement
from .state import ChannelState, Drawn, Run

GAP = 3  # px between the PSF and the movie
DEPTH = "z in nm"  # the role of the layer that has a colour bar
CHANNELS = "channel 0", "channel 1", "channel 2"
DEPTH_STYLE: dict[str, Any] = {"colormap": "turbo", "blending": "multiplicative"}
PSF_STYLE: dict[str, Any] = {"colormap": "magma", "gamma": 0.6}
ERROR_STYLE: dict[str, Any] = {"colormap": "PiYG"}
POINT_STYLE: dict[str, Any] = {"face_color": "transparent", "border_color": "cyan", "border_width": 0.06}


@dataclass(frozen=True, eq=False)
class Content:
    origin: tuple[Any, ...]  # the layer is refilled when this changes
    data: Callable[[], Any]
    placement: Placement
    limits: Limits | None  # None for points
    style: dict[str, Any] = field(default_factory=dict)
    flipped: bool = False
    caveat: str = ""  # why it isn't the current result, for the layer's name
    molecules: Drawn | None = None  # the table behind the points
    inputs: Collection[Path] = ()  # files that saving the layer must not replace


def contents(state: ChannelState) -> dict[str, Content]:
    """From the bottom of the layer list up, which is also the order of their panes."""
    result, run = state.result, state.run
    if run is None and (look := state.first_look) is not None:
        place, caveat = Placement(state.time_axis, look.start), "first look"
        beside, limits = place.at((0, -GAP - look.psf.shape[1])), (0, float(look.psf.max()))
        return {
            "deconvolved": Content((look,), lambda: look.frames, place, look.limits, caveat=caveat),
            "PSF": Content((look,), lambda: look.psf, beside, limits, PSF_STYLE, caveat=caveat),
        }
    if result is None and (saved := state.saved) is not None:
        place = Placement(0, saved.drawn.source.origin if saved.drawn else origin(saved.settings))
        made = _of_molecules(state, place)
        if saved.psf.size:
            limits, beside = (0, float(np.abs(saved.psf).max())), place.at((0, -GAP - saved.psf.shape[1]))
            made["PSF"] = Content((id(saved),), lambda: saved.psf, beside, limits, PSF_STYLE, saved.alignment.flip)
        return {role: replace(content, inputs=saved.inputs) for role, content in made.items()}
    if result is None or run is None:
        return {}
    frames = Placement(state.time_axis, run.start)
    found = _of_run(state, result, run, frames) | _of_fista(state, result, frames)
    found |= _of_sharp(state, result, frames) | _of_molecules(state, frames)
    return {
        role: replace(content, caveat="outdated" if state.outdated else content.caveat, inputs=result.inputs)
        for role, content in found.items()
    }


def _of_run(state: ChannelState, result: Result, run: Run, frames: Placement) -> dict[str, Content]:
    settings, averages, psf = result.settings, state.averages, result.psf
    aligned, flip = (run, result.alignment.shift, settings.flip), settings.flip
    # To the left of the movie. Its centre stays put while a shift enlarges its array.
    own = result.channel.average.image()
    centre = np.array([own.shape[0] // 2, -GAP - 1 - own.shape[1] // 2])
    beside = frames.at(centre - np.array(psf.shape) // 2)
    found = {  # these two come first, so that the order is the same with and without a first look
        "deconvolved": Content(aligned, lambda: result.frames, frames, run.frame_limits, flipped=flip),
        "PSF": Content(aligned, lambda: psf, beside, (0, float(np.abs(own).max())), PSF_STYLE, flip),
    }
    if averages is not None:
        partial = "" if state.is_averaged else "unfinished"
        found["raw average"] = Content(
            (run, averages), lambda: averages.raw, frames.image(), averages.raw_limits, caveat=partial
        )
        found["average"] = Content(
            (*aligned, averages),
            lambda: result.frames.filter(averages.unfiltered),
            frames.image(),
            averages.limits,
            flipped=flip,
            caveat=partial,
        )
    if run.local is not None and run.mosaic is not None:
        image, step = run.mosaic
        place = frames.at(run.local.bounds[0] + 0.5, zoom=1 / step)
        found["PSF mosaic"] = Content((run,), lambda: image, place, (0, 1), PSF_STYLE | {"blending": "additive"})
    if (second := result.second) is not None:
        below = frames.at((len(own) + GAP, -GAP - second.psf.shape[1]))
        found["second PSF"] = Content((run,), lambda: second.psf, below, (0, float(second.psf.max())), PSF_STYLE)
    return found


def _of_fista(state: ChannelState, result: Result, frames: Placement) -> dict[str, Content]:
    fista, comparison = state.fista, result.comparison
    if fista is None or comparison is None:
        return {}
    psf = comparison.psf
    below = frames.at((len(result.channel.average.image()) + GAP, -GAP - psf.shape[1]))
    return {
        "FISTA average": Content((fista,), lambda: fista.mean, frames.image(), fista.mean_limits),
        "FISTA": Content((fista,), lambda: comparison.frames, frames, fista.frame_limits),
        "FISTA PSF": Content((fista,), lambda: psf, below, (0, float(psf.max())), PSF_STYLE),
    }


def _of_sharp(state: ChannelState, result: Result, frames: Placement) -> dict[str, Content]:
    made, sharp, settings = state.sharp, result.sharp, result.settings
    if made is None or sharp is None:
        return {}
    average, window, flip = made.average, settings.sharp_window, settings.flip
    aligned, fine = (sharp.sharpening, settings.shift_y, settings.shift_x, flip), replace(frames, zoom=sharp.factor)
    partial = "" if state.is_sharpened else f"first {average.count} frames" if state.sharp_stopped else "unfinished"
    largest = float(np.abs(average.error).max()) or 1.0
    found = {
        "sharp": Content(aligned, lambda: sharp.frames, fine, made.frame_limits, flipped=flip),
        "sharp average": Content(
            (*aligned, made),
            lambda: sharp.frames.aligned(average.image),
            frames.image(sharp.factor),
            made.limits,
            flipped=flip,
            caveat=partial,
        ),
        "error map": Content(
            (made,), lambda: average.error, frames.image(), (-largest, largest), ERROR_STYLE, caveat=partial
        ),
    }
    if window:
        lapse = replace(fine, stride=window)
        found["time lapse"] = Content(
            (*aligned, window), lambda: sharp.windows(window), lapse, made.limits, flipped=flip
        )
    return found


def _of_molecules(state: ChannelState, frames: Placement) -> dict[str, Content]:
    if (drawn := state.drawn) is None:
        return {}
    found, report, depths = drawn.found, drawn.found.report, drawn.found.reconstruction_z
    made_of, fine = (drawn,), frames.image(report.settings.zoom)
    style = POINT_STYLE | {"size": max(3, report.psf.fwhm_x_px, report.psf.fwhm_y_px)}
    whole = Placement(state.time_axis, (0,) * len(frames.start))
    made = {
        "reconstruction": Content(made_of, lambda: drawn.image, fine, drawn.limits, {"colormap": "inferno"}),
        "molecules": Content(made_of, lambda: frames.points(drawn.rows), whole, None, style, molecules=drawn),
    }
    for n, limits in enumerate(drawn.channel_limits):
        look = {"colormap": ("magenta", "green", "cyan")[n], "blending": "additive"}
        made[CHANNELS[n]] = Content(made_of, partial(getitem, found.reconstruction, n), fine, limits, look)
    if depths is not None:
        made["depth's brightness"] = Content(made_of, lambda: drawn.image, fine, drawn.limits, {"gamma": 0.7})
        made[DEPTH] = Content(made_of, lambda: depths, fine, drawn.depth_limits, DEPTH_STYLE)
    return made
