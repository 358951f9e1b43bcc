"""From a PSF to a table of molecules and a super-resolved image."""

from __future__ import annotations

import os
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..camera.noise import NoiseModel
from ..camera.sample import take_sample
from ..errors import InputError
from ..molecules.calibration import calibrate
from ..molecules.columns import MOLECULE
from ..molecules.finder import Finder, without_beads
from ..molecules.fit import Fitter
from ..molecules.spot import Spot
from ..parallel import Mapper, thread_map
from ..progress import Progress, carry_on
from ..psf.variation import PsfMap
from ..psf.volume import Planes
from ..recovery.verdict import judge_table
from ..report import MoleculeSummary, Report
from ..saving.folder import Outputs, save_folder
from ..saving.products import Products
from ..settings import Settings
from ..table.drift import NOT_MEASURED, measure_drift, undrift
from ..table.evidence import TableEvidence
from ..table.render import LARGEST_SIDE, reconstruct
from ..table.resolution import frc_resolution
from .analysis import Analysis
from .deconvolve import solve
from .job import OnProgress, ShouldStop, job
from .result import Result
from .source import chosen_frames, origin

CALIBRATION_PIXELS = 2**18


@dataclass(frozen=True)
class Localization:
    """The answer of `localize`.

    `molecules` is a structured array with the fields frame, y, x, sigma, photons, background, background_std and
    uncertainty. Frames count from 0 and lengths are in px, with whole numbers at the centres of the whole movie's
    pixels. `reconstruction` covers the chosen rows and columns exactly, `settings.zoom` times finer.
    """

    molecules: np.ndarray
    reconstruction: np.ndarray
    psf: np.ndarray
    report: Report
    analysis: Analysis = field(repr=False)
    psf_map: PsfMap | None = field(default=None, repr=False)
    psf_3d: Planes | None = field(default=None, repr=False)

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> list[Path]:
        """Write the files that `blind-decon localize` does, whole or not at all, and return their paths.

        Args:
            folder: Where to write. It is made if need be.
            overwrite: Whether earlier results may be replaced.
        """
        return save_folder(self.products(), Path(folder), Outputs(overwrite=overwrite), Progress())

    def products(self) -> Products:
        """What there is to save."""
        movie, inputs = self.analysis.recorded, self.analysis.inputs
        return Products(
            self.report,
            self.psf,
            movie,
            inputs,
            molecules=self.molecules,
            reconstruction=self.reconstruction,
            psf_map=self.psf_map,
            psf_3d=self.psf_3d,
        )


def localize(
    stack: Any,
    settings: Settings | None = None,
    *,
    psf: Any = None,
    on_progress: OnProgress = None,
    should_stop: ShouldStop = None,
    **changes: Any,
) -> Localization:
    """Find each frame's molecules with the PSF that the movie itself gives, or with a supplied one.

    The pixel size must be known.

    Args:
        stack: An (N, Y, X) array-like in camera counts, possibly lazy, or the path of a TIFF or a folder.
        settings: The settings to start from. By default, the default ones.
        psf: A PSF to apply without a solve, as an array or a TIFF file.
        on_progress: Called with each `Update`.
        should_stop: Polled from any thread. A true answer raises `Cancelled`.
        **changes: Any field of `Settings`, by name.

    Returns:
        The molecules, their reconstruction, the PSF and the report. Where the PSF failed, the table is empty.
    """
    with job(on_progress, should_stop) as progress:
        return localize_movie(stack, (settings or Settings()).changed(**changes), psf, progress)


def localize_movie(
    stack: Any, settings: Settings, psf: Any, progress: Progress, mapper: Mapper = thread_map
) -> Localization:
    movie, settings = chosen_frames(stack, settings, progress)
    _pixel_size(settings)
    result = solve(movie, settings, psf, progress)
    return localize_result(result, result.report.settings, progress, mapper)


def localize_result(
    result: Result, settings: Settings, progress: Progress, mapper: Mapper = thread_map
) -> Localization:
    """With a result's PSF as it is aligned. `settings` are the result's own, with any changes to those of molecules."""
    analysis, pixel_size, notices = result.analysis, _pixel_size(settings), list(result.report.notices)
    shape = analysis.movie.shape[1:]
    if result.report.verdict == "failed":
        return Localization(np.empty(0, MOLECULE), np.zeros(shape, np.float32), result.psf, result.report, analysis)
    fitter = _fitter(result, settings, progress)
    molecules = _find(result, fitter, settings, progress, mapper, notices)
    evidence = TableEvidence.of(molecules, shape, fitter.spot.sigma, beads_wanted=settings.keep_beads)
    gain, offset = _to_photons(molecules, fitter.noise, settings, notices)
    molecules["y"] -= settings.shift_y
    molecules["x"] -= settings.shift_x
    if result.depth:
        molecules["z"] = settings.shift_z + molecules["z"] * (-1 if settings.flip_z else 1)

    drift = measure_drift(molecules, shape, progress) if settings.correct_drift else None
    if drift is not None:
        undrift(molecules, drift)
    elif settings.correct_drift:
        notices.append(NOT_MEASURED)
    resolution = frc_resolution(molecules, shape, progress)
    progress.stage("Drawing the reconstruction")
    if settings.zoom > (most := max(1, LARGEST_SIDE // max(shape))):
        notices.append(f"The zoom is {most}, not {settings.zoom}, to keep the reconstruction within {LARGEST_SIDE} px.")
        settings = settings.changed(zoom=most)
    reconstruction = reconstruct(molecules, shape, settings.zoom)
    for name, start in zip(("frame", "y", "x"), origin(settings), strict=True):
        molecules[name] += start

    curve = (
        [] if drift is None else (drift * [1, pixel_size, pixel_size] + [origin(settings)[0], 0, 0]).round(2).tolist()
    )
    summary = MoleculeSummary(
        count=len(molecules),
        offset=offset,
        offset_source="estimated" if settings.offset is None else "given",
        gain=gain,
        gain_source="given" if settings.gain else "estimated" if fitter.noise.slope else "assumed",
        median_uncertainty_nm=float(np.median(molecules["uncertainty"])) * pixel_size if len(molecules) else None,
        resolution_nm=resolution and resolution * pixel_size,
        drift=tuple(map(tuple, curve)),
    )
    verdict, reasons = judge_table((result.report.verdict, result.report.reasons), evidence)
    measured = result.report.evidence | {f"table_{name}": round(value, 5) for name, value in asdict(evidence).items()}
    report = result.report.changed(
        molecules=summary,
        notices=tuple(notices),
        settings=settings,
        verdict=verdict,
        reasons=reasons,
        evidence=measured,
    )
    return Localization(molecules, reconstruction, result.psf, report, analysis, result.psf_map, result.psf_3d)


def _pixel_size(settings: Settings) -> float:
    if settings.pixel_size is None:
        raise InputError(
            "The molecule table is in nanometres, but this movie doesn't state its pixel size. "
            "Give it: Pixel size in the dock, --pixel-size NM on the command line, or pixel_size= in Python."
        )
    return settings.pixel_size


def _fitter(result: Result, settings: Settings, progress: Progress) -> Fitter:
    analysis, depth = result.analysis, result.depth
    camera, estimate = analysis.camera(progress), analysis.estimate
    sample = take_sample(analysis.recorded, camera, CALIBRATION_PIXELS, progress)
    progress.stage("Measuring the noise")
    spot = Spot.of(depth.volume.psf if depth else (estimate.for_molecules or estimate.psf).compact())
    fitter, _ = calibrate(sample, camera.sigma, spot, progress.check, CALIBRATION_PIXELS)
    # A measured slope is kept even beside a given gain, since an EMCCD's noise grows twice as fast as its gain.
    noise = replace(fitter.noise, slope=fitter.noise.slope or settings.gain or 0.0)
    return replace(fitter, noise=noise, threshold=settings.threshold, tolerance=(depth or estimate).tolerance)


def _find(
    result: Result, fitter: Fitter, settings: Settings, progress: Progress, mapper: Mapper, notices: list[str]
) -> np.ndarray:
    analysis, depths = result.analysis, result.depth.volume.depths if result.depth else None
    remote = replace(fitter, check=carry_on)  # the caller's stop check can't travel
    finder, found = (
        Finder(analysis.movie, analysis.camera(progress), fitter if mapper is thread_map else remote, depths),
        [],
    )
    progress.stage("Finding molecules", len(analysis.movie))
    for block, part in zip(finder.blocks(), mapper(finder, finder.blocks()), strict=True):
        found.append(part)
        progress.advance(block.stop - block.start)
    if settings.keep_beads:
        return np.concatenate([part.molecules for part in found])
    tables, beads = without_beads(found, fitter.spot.sigma)
    if beads:
        notices.append(f"{beads} source(s) that never blink were taken for beads, and left out of the table.")
    return np.concatenate(tables)


def _to_photons(
    molecules: np.ndarray, noise: NoiseModel, settings: Settings, notices: list[str]
) -> tuple[float, float]:
    """Turn the table's counts into photons, in place. Returns the gain and offset used."""
    gain = settings.gain or noise.slope or 1.0
    if settings.gain is None and not noise.slope:
        notices.append("The noise doesn't show the camera's gain, so the table's photons are counts. Give the gain.")
    offset = noise.offset if settings.offset is None else settings.offset
    molecules["background"] -= offset
    for name in ("photons", "background", "background_std"):
        molecules[name] /= gain
    return gain, offset
