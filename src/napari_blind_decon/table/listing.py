"""Taking a whole movie through the fitter, block by block, into one table."""

from __future__ import annotations

from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError
from ..fitting.beads import Beads, OnTimes, Seen
from ..fitting.finder import Audit, Finder, Found
from ..fitting.fit import Fitter
from ..fitting.pair_finder import PairFinder
from ..fitting.spot import FAINTEST_FOR_TABLE
from ..model.calibration import Channel
from ..model.view_map import ViewMap
from ..parallel import Mapper, runs_here
from ..preprocess.view import View
from ..progress import Progress, carry_on
from ..report import CameraValues
from ..settings import Settings
from .beads import flagged
from .drift import Drift
from .store import Table

TIME_BINS = 200


def finder_for(view: View, channel: Channel, settings: Settings, progress: Progress, mapper: Mapper) -> Finder:
    likelihood = channel.fitting_likelihood
    sensor = likelihood.sensor
    # A measured slope is kept even beside a given gain, since an EMCCD's noise grows twice as fast as its gain.
    if settings.gain and not sensor.slope:
        slope = settings.gain * (settings.excess_noise or 1)
        likelihood = replace(likelihood, sensor=sensor.through(sensor.offset, sensor.variance, slope))
    fitter = Fitter.of(channel.fitting_psf, likelihood, progress.check, FAINTEST_FOR_TABLE)
    fitter = replace(fitter, threshold=settings.threshold, psf_error=channel.quality.error or 0.0)
    if not runs_here(mapper):  # the caller's stop check can't travel to a cluster
        fitter = replace(fitter, check=carry_on)
    return Finder(view.frames, view.camera(progress), fitter, channel.depth.psf.z if channel.depth else None)


def pair_finder(first: Finder, second: Finder, view_map: ViewMap, *, share_a_camera: bool) -> PairFinder:
    """Return the finder that fits each molecule once, in both views."""
    if second.z != first.z:
        raise InputError("The two views' 3D PSFs don't cover the same depths. Use results of both, or fit z anew.")
    slopes = [finder.fitter.likelihood.sensor.slope for finder in (first, second)]
    ratio = slopes[0] / slopes[1] if all(slopes) and not share_a_camera else 1.0
    parts = first.movie, first.camera, first.fitter, first.z
    return PairFinder(*parts, second=second, view_map=view_map, gain_ratio=ratio)


@dataclass(frozen=True)
class Listing:
    """What a finder made of a movie. The rows are in counts and in the view's own pixels, with the beads flagged."""

    rows: Table
    beads: Beads
    used: np.ndarray  # mask of the frames
    sizes: list[int]  # how many rows each block gave. Only within a block do their blinks have numbers of their own
    audits: list[Audit]

    @classmethod
    def of(cls, finder: Finder, progress: Progress, mapper: Mapper) -> Listing:
        blocks, found, used = finder.blocks(), list[Found](), np.zeros(len(finder.movie), bool)
        sizes: list[int] = []

        def rows() -> Generator[np.ndarray]:
            progress.stage("Finding molecules", len(used))
            for block, part in zip(blocks, mapper(finder, blocks), strict=True):
                found.append(replace(part, molecules=part.molecules[:0].copy()))
                used[part.used] = True
                sizes.append(len(part.molecules))
                progress.advance(block.stop - block.start)
                yield part.molecules

        with closing(rows()) as parts:  # an error must also stop the threads behind them
            table = Table(parts, finder.dtype)
        suspects = np.concatenate([part.suspects for part in found])
        bright = np.concatenate([part.bright for part in found])
        on_times = sum((part.on_times for part in found), OnTimes())
        seen = Seen(int(used.argmax()), len(used) - 1 - int(used[::-1].argmax()), finder.movie.shape[1:])
        lasting = [part.lasting for part in found]
        beads = Beads.of(suspects, bright, lasting, blocks, finder.fitter.spot.sigma, on_times, seen)
        audits = [audit for part in found for audit in part.audits]
        return cls(flagged(table, beads, progress.check), beads, used, sizes, audits)


def in_photons(
    rows: np.ndarray, camera: CameraValues, drift: Drift | None, ratios: dict[str, float], origin: tuple[int, int, int]
) -> np.ndarray:
    """Bring fitted rows to photons and to the whole movie's pixels, in place. `ratios` correct the uncertainties."""
    rows = drift.removed(rows) if drift else rows
    rows["background"] -= camera.offset
    for name in ("photons", "background", "background_std"):
        rows[name] /= camera.gain
    for name, start in zip(("frame", "y", "x"), origin, strict=True):
        rows[name] += start
    for name, ratio in ratios.items():
        rows[name] *= ratio
        rows[f"blink_{name}"] *= ratio
    rows["uncertainty"] = np.hypot(rows["uncertainty_y"], rows["uncertainty_x"]) / 2**0.5
    return rows


def per_frame(table: Table, used: np.ndarray, first_frame: int) -> tuple[tuple[float, float, float], ...]:
    """Return, for each stretch of time, its middle frame, the rows in a used frame, and the share of frames used."""
    frames, counts = np.arange(len(used)), np.zeros(len(used))
    for rows in table.chunks():
        counts += np.bincount(rows["frame"] - first_frame, minlength=len(used))
    bins = frames * min(TIME_BINS, len(used)) // len(used)
    middles, found, share = (np.bincount(bins, values) / np.bincount(bins) for values in (frames, counts, used))
    stretches = np.column_stack([first_frame + middles, found / np.maximum(share, 1e-9), share])
    return tuple(map(tuple, stretches.round(2).tolist()))
