"""Following a camera in another process: whether it keeps up, how soon a change shows, and what an hour costs.

pace: 256 × 256 at 100 frames a second, with a calibration, a table and a folder. The optics change every 1,000 frames.
lag:  how soon a change of the optics shows at other rates, and with the aberrations.
hour: the cost of looking for new frames, after a minute's 6,000 and an hour's 360,000.
"""

from __future__ import annotations

import tempfile
import time
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from napari_blind_decon import Settings, deconvolve, follow
from napari_blind_decon.pipeline.live.watch import Watch
from napari_blind_decon.progress import Progress
from napari_blind_decon.simulate import MEDIUM_INDEX, Acquisition, Optics, simulate

from .cameras import Camera
from .common import options, print_table, timed

FLAT = Acquisition(Optics(coma=0.4), 250, (256, 256))
DEEP = Acquisition(Optics(aperture=1.2, astigmatism=0.7), 100, (64, 64), 0.3, photons=5000, depth_nm=400)
OPTICS = {"na": 1.2, "wavelength": 670, "sample_index": MEDIUM_INDEX}


def two_optics(setup: Acquisition, repeats: int, **change: float) -> np.ndarray:
    """A movie whose second half has other optics."""
    setups = setup, replace(setup, optics=replace(setup.optics, **change))
    return np.concatenate([np.tile(simulate(each, seed).movie, (repeats, 1, 1)) for seed, each in enumerate(setups)])


def followed(movie: np.ndarray, frames: int, rate: float, **settings: Any) -> dict[str, np.ndarray]:
    """Columns with a row for each result."""
    rows = []
    with tempfile.TemporaryDirectory() as folder, Camera("BigTIFF", Path(folder, "camera"), movie) as camera:
        camera.film(frames, rate, wait=False)
        for result in follow(camera.path, pixel_size=100, output=Path(folder, "out"), **settings):
            assert result.live is not None
            reading, table = result.live.readings[-1], result.report.molecules
            listed = table.frames[1] if table and table.frames else 0
            memory = psutil.Process().memory_info().rss / 2**20
            rows.append((time.monotonic(), result.live.recorded, listed, memory, reading.fwhm_px, reading.spherical))
            if result.live.recorded == frames:
                break
    names = "time", "recorded", "listed", "memory", "width", "spherical"
    return dict(zip(names, np.array(rows, float).T, strict=True))


def lags(columns: dict[str, np.ndarray], name: str, period: int) -> str:
    """The frames from each change of the optics until the first result that has gone over half of the way."""
    recorded, values = columns["recorded"], columns[name]
    is_high = values > np.nanquantile(values, [0.15, 0.85]).mean()
    is_second = is_high != is_high[0]
    changes = range(period, int(recorded[-1]) - period // 2, period)
    late = [recorded[(recorded > at) & (is_second == at // period % 2)][0] - at for at in changes]
    return f"{np.median(late):.0f} (at most {max(late):.0f})"


def pace(frames: int) -> None:
    movie = two_optics(FLAT, 4, defocus=0.4)
    columns = followed(movie, frames, 100, molecules=True, psf=deconvolve(movie[:250], pixel_size=100))
    rows = []
    for start, end in pairwise(np.linspace(0, frames, 5).astype(int).tolist()):
        own = {
            name: each[(columns["recorded"] > start) & (columns["recorded"] <= end)] for name, each in columns.items()
        }
        behind, rate = own["recorded"] - own["listed"], np.polyfit(own["time"], own["listed"], 1)[0]
        figures = rate, np.median(behind), behind.max(), np.median(np.diff(own["recorded"])), np.median(own["memory"])
        rows.append([f"{start:,} to {end:,}", *(f"{figure:.0f}" for figure in figures)])
    print_table(["Frames", "Table's frames a second", "Behind by", "At most", "Frames between PSFs", "MB"], rows)
    print("A change shows after", lags(columns, "width", len(movie) // 2), "frames\n")


def lag(changes: int) -> None:
    flat, deep, rows = two_optics(FLAT, 2, defocus=0.4), two_optics(DEEP, 3, spherical=0.4), []
    for title, movie, rate, name, settings in (
        ("256², flat, no table", flat, 100, "width", {}),
        ("256², flat, with a table", flat, 50, "width", {"molecules": True}),
        ("64², deep, with the aberrations", deep, 20, "spherical", OPTICS),
    ):
        columns = followed(movie, (changes + 1) * len(movie) // 2, rate, **settings)
        rows.append([title, rate, lags(columns, name, len(movie) // 2)])
    print_table(["Movie", "Frames a second", "Frames until a change shows"], rows)


def hour(counts: tuple[int, int]) -> None:
    movie, rows = np.random.default_rng(0).integers(100, 200, (100, 16, 16), np.uint16), []
    for kind in ("BigTIFF", "end to end", "Micro-Manager, large files", "NDTiff, large files", "folder"):
        with tempfile.TemporaryDirectory() as folder, Camera(kind, Path(folder, "camera"), movie) as camera:
            watch, costs = Watch(camera.path, Settings(), join=True), []
            camera.film(100)
            watch.look(Progress())
            for frames in counts:
                camera.film(frames - watch.count)
                watch.look(Progress())
                assert watch.count == frames
                looks = []
                for _ in range(30):
                    camera.film(10)
                    looks.append(timed(lambda watch=watch: watch.look(Progress()))[1])
                costs.append(np.median(looks))
            rows.append([kind, f"{1000 * costs[0]:.1f}", f"{costs[1] / costs[0]:.2f}"])
    print_table(["File", "ms for ten new frames, after a minute", "After an hour, over that"], rows)


def main() -> None:
    given = options(__doc__, only="pace, lag or hour")
    deconvolve(simulate(DEEP).movie, pixel_size=100, fit_z=True, **OPTICS)  # loads what is compiled
    for part, quick, full in ((pace, 3000, 24_000), (lag, 2, 5), (hour, (200, 2000), (6000, 360_000))):
        if given.only in (None, part.__name__):
            part(quick if given.quick else full)


if __name__ == "__main__":
    main()
