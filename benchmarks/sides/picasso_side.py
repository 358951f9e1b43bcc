"""Runs in the environment that has Picasso and locan, and knows nothing of this package."""

import os
import timeit
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import locan
import numpy as np
from picasso import aim, io, localize, postprocess, spline

PIXEL_NM = 100
CAMERA = {"Baseline": 100, "Sensitivity": 0.5, "Gain": 1, "Qe": 1, "Pixelsize": PIXEL_NM}


@cache
def from_beads(stack: str, box: int) -> dict:
    """Its spline calibration from a stage's scan of beads, in steps of 20 nm."""
    movie = np.load(stack, mmap_mode="r")
    info = [dict(zip(("Frames", "Height", "Width"), movie.shape, strict=True))]
    return spline.calibrate_spline(movie, info, CAMERA, box, 20_000, 20.0, magnification_factor=1.0)


def _fitted(frames: np.ndarray, box: int, gradient: float, blur: float, model: dict | None) -> object:
    return localize.localize(
        frames,
        camera_info=CAMERA,
        identification_parameters={"Min. Net Gradient": gradient, "Box Size": box, "Gaussian Filter Sigma": blur},
        fitting_method="spline-mle" if model else "gaussmle",
        spline_calibration=model,
        threaded=False,
    )[0]


def locate(movie: str, box: int, gradient: float, blur: float, beads: str = "", calibration: str = "") -> np.ndarray:
    """Rows of (frame, y, x, z) by maximum likelihood, with a Gaussian or a spline."""
    frames = np.load(movie, mmap_mode="r")
    model = from_beads(beads, box) if beads else io.load_spline_calibration(calibration) if calibration else None

    def part(run: np.ndarray) -> np.ndarray:
        table = _fitted(frames[run[0] : run[-1] + 1], box, gradient, blur, model)
        return np.column_stack([table["frame"] + run[0], table["y"], table["x"], table.get("z", 0 * table["x"])])

    if model:  # that fit has threads of its own
        return part(np.arange(len(frames)))
    with ThreadPoolExecutor() as pool:  # its own threads would leave a core idle
        return np.concatenate(list(pool.map(part, np.array_split(np.arange(len(frames)), os.cpu_count()))))


@cache
def _table(movie: str, box: int, gradient: float, blur: float, calibration: str) -> object:
    model = io.load_spline_calibration(calibration) if calibration else None
    return _fitted(np.load(movie, mmap_mode="r"), box, gradient, blur, model)


def linked(movie: str, box: int, gradient: float, blur: float, reach: float, dark: int, calibration: str) -> np.ndarray:
    """Rows of (frame, y, x, z) for each frame of the events that its own linking makes."""
    info = [dict(zip(("Frames", "Height", "Width"), np.load(movie, mmap_mode="r").shape, strict=True))]
    table = _table(movie, box, gradient, blur, calibration).copy()
    if not len(table):
        return np.empty((0, 4))
    events = postprocess.link(table, info, reach, dark, remove_ambiguous_lengths=False)
    lengths = events["len"].to_numpy(int)
    rows = np.column_stack([events["frame"], events["y"], events["x"], events.get("z", 0 * events["x"])])
    rows = np.repeat(rows, lengths, axis=0)
    rows[:, 0] += np.arange(len(rows)) - np.repeat(np.cumsum(lengths) - lengths, lengths)
    return rows


def seconds_to_locate(*arguments: object) -> float:
    return min(timeit.repeat(lambda: locate(*arguments), number=1, repeat=2))


def drift(table: str, segment: int, distance: float, reach: float) -> np.ndarray:
    """(y, x) in px for each frame, by AIM."""
    locs, info = io.load_locs(table)
    return aim.aim(locs, info, segment, distance, reach)[2][["y", "x"]].to_numpy()


def tables(folder: str) -> dict:
    """Our table by each importer, as rows of the frame from 0, y and x in px, and any z."""
    csv, own = f"{folder}/molecules.csv", io.load_locs(f"{folder}/molecules.hdf5")[0]
    columns = [name for name in ("frame", "y", "x", "z") if name in own]
    loaded = locan.load_thunderstorm_file(csv).data[["frame", *(f"position_{name}" for name in columns[1:])]]
    scale, origin = np.array([[1, PIXEL_NM, PIXEL_NM, 1], [1, 0.5, 0.5, 0]])[:, : len(columns)]
    found = {"Picasso's load_locs": own[columns].to_numpy(float), "locan": loaded.to_numpy(float) / scale - origin}
    if "z" not in own:  # with z, this importer wants two widths
        found["Picasso's import_ts"] = io.import_ts(csv, PIXEL_NM)[0][columns].to_numpy(float) - [0, 0.5, 0.5]
    return found
