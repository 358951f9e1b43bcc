"""The layers that a channel's results should have, by role. A role is the start of the layer's name."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..pipeline.result import Result
from ..settings import origin
from .contrast import Limits
from .live_display import LiveImage
from .placement import Placement
from .state import ChannelState, RunDisplay, TableDisplay

GAP = 3  # px between the PSF and the movie
DEPTH = "z in nm"  # the role of the layer that has a colour bar
BRIGHTNESS = "brightness"  # the grey reconstruction, which that layer tints
CHANNELS = "channel 0", "channel 1", "channel 2"
TABLE_IMAGES = "reconstruction", BRIGHTNESS, DEPTH, *CHANNELS
LIVE = "newest frame", "newest deconvolved", "image so far"
CLOSE_UP = "close-up"  # in the name of such a layer, while it holds only the part that the user has zoomed in on
FISTA_FRAMES = "FISTA recovered", "FISTA compared"  # after the PSF that each was given
FISTA_MEANS = "FISTA recovered average", "FISTA compared average"
DEPTH_STYLE: dict[str, Any] = {"colormap": "turbo", "blending": "multiplicative"}
PSF_STYLE: dict[str, Any] = {"colormap": "magma", "gamma": 0.6}
FISTA_STYLE: dict[str, Any] = {"gamma": 0.6}  # brings out the faint ghosts that a wrong PSF leaves
ERROR_STYLE: dict[str, Any] = {"colormap": "PiYG"}
POINT_STYLE: dict[str, Any] = {"face_color": "transparent", "border_color": "cyan", "border_width": 0.06}


@dataclass(frozen=True, eq=False)
class LayerContent:
    """What one layer should show, and where."""

    origin: tuple[Any, ...]  # the layer is refilled when this changes
    data: Callable[[], Any]
    placement: Placement
    limits: Limits | None  # None for points
    style: dict[str, Any] = field(default_factory=dict)
    flipped: bool = False
    caveat: str = ""  # why it isn't the current result, for the layer's name
    table: TableDisplay | None = None  # the table behind the points
    inputs: Collection[Path] = ()  # files that saving the layer must not replace


def contents(state: ChannelState) -> dict[str, LayerContent]:
    """Return the layers by role, from the bottom of the layer list up, which is also the order of their panes."""
    return _result_layers(state) | _live_layers(state)


def _live_layers(state: ChannelState) -> dict[str, LayerContent]:
    if (live := state.live) is None:
        return {}
    place, zoom = Placement(state.time_axis, (*live.index, *live.corner)), live.kept.settings.zoom if live.kept else 1

    def content(shown: LiveImage, zoom: int = 1, **style: Any) -> LayerContent:
        return LayerContent((shown,), lambda: shown.image, place.image(zoom), shown.limits, style)

    layers = {role: content(shown) for role, shown in zip(LIVE, (live.raw, live.deconvolved), strict=False) if shown}
    return layers | ({LIVE[2]: content(live.so_far, zoom, colormap="inferno")} if live.so_far else {})


def _result_layers(state: ChannelState) -> dict[str, LayerContent]:
    result, run = state.result, state.run
    if run is None and (look := state.first_look) is not None:
        place, caveat = Placement(state.time_axis, look.start), "first look"
        beside, limits = place.at((0, -GAP - look.psf.shape[1])), (0, float(look.psf.max()))
        return {
            "deconvolved": LayerContent((look,), lambda: look.frames, place, look.limits, caveat=caveat),
            "PSF": LayerContent((look,), lambda: look.psf, beside, limits, PSF_STYLE, caveat=caveat),
        }
    if result is None and (saved := state.saved) is not None:
        place = Placement(0, saved.drawn.source.origin if saved.drawn else origin(saved.settings))
        layers = _table_layers(state, place)
        if saved.psf.size:
            limits, beside = (0, float(np.abs(saved.psf).max())), place.at((0, -GAP - saved.psf.shape[1]))
            layers["PSF"] = LayerContent((saved,), lambda: saved.psf, beside, limits, PSF_STYLE, saved.alignment.flip)
        return {role: replace(content, inputs=saved.inputs) for role, content in layers.items()}
    if result is None or run is None:
        return {}
    frames = Placement(state.time_axis, run.start)
    layers = _run_layers(state, result, run, frames) | _fista_layers(state, result, frames)
    layers |= _sharp_layers(state, result, frames) | _table_layers(state, frames)
    return {
        role: replace(content, caveat="outdated" if state.outdated else content.caveat, inputs=result.inputs)
        for role, content in layers.items()
    }


def _run_layers(state: ChannelState, result: Result, run: RunDisplay, frames: Placement) -> dict[str, LayerContent]:
    settings, averages, psf = result.settings, state.averages, result.psf
    aligned, flip = (run, result.alignment.shift, settings.flip), settings.flip
    # The PSF lies to the left of the movie. Its centre stays put while a shift enlarges its array.
    own = result.channel.average.image()
    centre = np.array([own.shape[0] // 2, -GAP - 1 - own.shape[1] // 2])
    beside = frames.at(centre - np.array(psf.shape) // 2)
    layers = {  # these two come first, so that the order is the same with and without a first look
        "deconvolved": LayerContent(aligned, lambda: result.frames, frames, run.frame_limits, flipped=flip),
        "PSF": LayerContent(aligned, lambda: psf, beside, (0, float(np.abs(own).max())), PSF_STYLE, flip),
    }
    if averages is not None:
        caveat = "" if state.is_averaged else "unfinished"
        layers["raw average"] = LayerContent(
            (run, averages), lambda: averages.raw, frames.image(), averages.raw_limits, caveat=caveat
        )
        layers["average"] = LayerContent(
            (*aligned, averages),
            lambda: result.frames.filter(averages.unfiltered),
            frames.image(),
            averages.limits,
            flipped=flip,
            caveat=caveat,
        )
    if run.local is not None and run.mosaic is not None:
        image, step = run.mosaic
        place = frames.at(run.local.bounds[0] + 0.5, zoom=1 / step)
        layers["PSF mosaic"] = LayerContent((run,), lambda: image, place, (0, 1), PSF_STYLE | {"blending": "additive"})
    if (focused := result.psf_in_focus) is not None:
        further = frames.at(centre - np.array(focused.shape) // 2 - (0, GAP + (own.shape[1] + focused.shape[1]) // 2))
        limits = 0, float(np.abs(focused).max())
        layers["PSF in focus"] = LayerContent(aligned, lambda: focused, further, limits, PSF_STYLE, flip)
    if (second := result.second) is not None:
        below = frames.at((len(own) + GAP, -GAP - second.psf.shape[1]))
        layers["second PSF"] = LayerContent((run,), lambda: second.psf, below, (0, float(second.psf.max())), PSF_STYLE)
    return layers


def _fista_layers(state: ChannelState, result: Result, frames: Placement) -> dict[str, LayerContent]:
    fista, comparison = state.fista, result.comparison
    if fista is None or comparison is None:
        return {}
    psf = comparison.psf
    below = frames.at((len(result.channel.average.image()) + GAP, -GAP - psf.shape[1]))
    caveat = "" if state.is_fista_averaged else "unfinished"

    def mean(n: int) -> LayerContent:
        return LayerContent(
            (fista,), lambda: fista.means.images[n], frames.image(), fista.mean_limits, FISTA_STYLE, caveat=caveat
        )

    def stack(n: int) -> LayerContent:
        return LayerContent((comparison,), lambda: fista.means.stacks[n], frames, fista.frame_limits, FISTA_STYLE)

    layers = {role: mean(n) for n, role in enumerate(FISTA_MEANS)}
    layers |= {role: stack(n) for n, role in enumerate(FISTA_FRAMES)}
    return layers | {"FISTA PSF": LayerContent((comparison,), lambda: psf, below, (0, float(psf.max())), PSF_STYLE)}


def _sharp_layers(state: ChannelState, result: Result, frames: Placement) -> dict[str, LayerContent]:
    made, sharp, settings = state.sharp, result.sharp, result.settings
    if made is None or sharp is None:
        return {}
    average, window, flip = made.average, settings.sharp_window, settings.flip
    aligned, fine = (sharp.sharpening, settings.shift_y, settings.shift_x, flip), replace(frames, zoom=sharp.factor)
    caveat = ""
    if not state.is_sharpened:
        caveat = f"first {average.count} frames" if state.sharp_stopped else "unfinished"
    largest = float(np.abs(average.error).max()) or 1.0
    layers = {
        "sharp": LayerContent(aligned, lambda: sharp.frames, fine, made.frame_limits, flipped=flip),
        "sharp average": LayerContent(
            (*aligned, made),
            lambda: sharp.frames.aligned(average.image),
            frames.image(sharp.factor),
            made.limits,
            flipped=flip,
            caveat=caveat,
        ),
        "error map": LayerContent(
            (made,), lambda: average.error, frames.image(), (-largest, largest), ERROR_STYLE, caveat=caveat
        ),
    }
    if window:
        lapse = replace(fine, stride=window)
        layers["time lapse"] = LayerContent(
            (*aligned, window), lambda: sharp.windows(window), lapse, made.limits, flipped=flip
        )
    return layers


def _table_layers(state: ChannelState, frames: Placement) -> dict[str, LayerContent]:
    if (drawn := state.table) is None or (shown := state.table_image) is None:
        return {}
    report, fine, caveat = drawn.result.report, frames.image(drawn.result.settings.zoom), ""
    if (region := shown.region) is not None:
        fine, caveat = frames.at((region.rows[0], region.columns[0]), region.zoom), CLOSE_UP

    def image(data: np.ndarray, limits: Limits, style: dict[str, Any]) -> LayerContent:
        return LayerContent((shown,), lambda: data, fine, limits, style, caveat=caveat)

    style = POINT_STYLE | {"size": max(3, report.psf.fwhm_x_px, report.psf.fwhm_y_px)}
    whole = Placement(state.time_axis, (0,) * len(frames.start))
    layers = {
        "reconstruction": image(shown.image, shown.limits, {"colormap": "inferno"}),
        "molecules": LayerContent((drawn,), lambda: frames.points(drawn.rows), whole, None, style, table=drawn),
    }
    for role, colour, channel in zip(CHANNELS, ("magenta", "green", "cyan"), shown.channels, strict=False):
        layers[role] = image(*channel, {"colormap": colour, "blending": "additive"})
    if shown.depths is not None:
        layers[BRIGHTNESS] = image(shown.image, shown.limits, {"gamma": 0.7})
        layers[DEPTH] = image(shown.depths, drawn.depth_limits, DEPTH_STYLE)
    return layers
