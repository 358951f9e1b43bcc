"""Following a camera in another process: whether it keeps up, how soon a change shows, and what an hour costs.

pace: 256 × 256 at 100 frames a second, with a calibration, a table and a folder. Every sixth of it is out of focus.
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


class Filmed:
    """Two movies with different optics, each repeated so many times, and then all of that over and over."""

    def __init__(self, setup: Acquisition, repeats: tuple[int, int], **change: float) -> None:
        setups = setup, replace(setup, optics=replace(setup.optics, **change))
        self.movies = [simulate(each, seed).movie for seed, each in enumerate(setups)]
        self.repeats, self.is_second = repeats, np.repeat([False, True], np.multiply(repeats, setup.frames))

    def followed(self, frames: int, rate: float, **settings: Any) -> dict[str, np.ndarray]:
        """Columns with a row for each result."""
        rows, parts = [], [self.movies[0]] * self.repeats[0] + [self.movies[1]] * self.repeats[1]
        with (
            tempfile.TemporaryDirectory() as folder,
            Camera("BigTIFF", Path(folder, "camera"), np.concatenate(parts)) as camera,
        ):
            camera.film(frames, rate, wait=False)
            for result in follow(camera.path, pixel_size=100, output=Path(folder, "out"), **settings):
                assert result.live is not None
                reading, table = result.live.readings[-1], result.report.molecules
                listed = table.frames[1] if table and table.frames else 0
                memory = psutil.Process().memory_info().rss / 2**20
                rows.append(
                    (time.monotonic(), result.live.recorded, listed, memory, reading.fwhm_px, reading.spherical)
                )
                if result.live.recorded == frames:
                    break
        names = "time", "recorded", "listed", "memory", "width", "spherical"
        return dict(zip(names, np.array(rows, float).T, strict=True))

    def lags(self, columns: dict[str, np.ndarray], name: str) -> str:
        """The frames from each change of the optics until the first result that has gone over half of the way."""
        recorded, values = columns["recorded"], columns[name]
        is_high = values > np.nanquantile(values, [0.05, 0.95]).mean()
        shows_second, truth = is_high != is_high[0], np.resize(self.is_second, int(recorded[-1]) - 300)
        late = [
            recorded[(recorded > at) & (shows_second == truth[at])][0] - at for at in 1 + np.flatnonzero(np.diff(truth))
        ]
        return f"{np.median(late):.0f}, at most {max(late):.0f}"


def pace(frames: int) -> None:
    filmed, rows = Filmed(FLAT, (10, 2), defocus=0.4), []
    columns = filmed.followed(frames, 100, molecules=True, psf=deconvolve(filmed.movies[0], pixel_size=100))
    for start, end in pairwise(np.linspace(0, frames, 5).astype(int).tolist()):
        own = {
            name: each[(columns["recorded"] > start) & (columns["recorded"] <= end)] for name, each in columns.items()
        }
        behind, rate = own["recorded"] - own["listed"], np.polyfit(own["time"], own["listed"], 1)[0]
        figures = rate, np.median(behind), behind.max(), np.median(np.diff(own["recorded"])), np.median(own["memory"])
        rows.append([f"{start:,} to {end:,}", *(f"{figure:.0f}" for figure in figures)])
    print_table(["Frames", "Table's frames a second", "Behind by", "At most", "Frames between PSFs", "MB"], rows)
    print("Frames until a change shows:", filmed.lags(columns, "width"), end="\n\n")


def lag(rounds: int) -> None:
    flat, deep, rows = Filmed(FLAT, (2, 2), defocus=0.4), Filmed(DEEP, (3, 3), spherical=0.4), []
    for title, filmed, rate, name, settings in (
        ("256², flat, no table", flat, 100, "width", {}),
        ("256², flat, with a table", flat, 50, "width", {"molecules": True}),
        ("64², deep, with the aberrations", deep, 20, "spherical", OPTICS),
    ):
        columns = filmed.followed(rounds * len(filmed.is_second) + 350, rate, **settings)
        rows.append([title, rate, filmed.lags(columns, name)])
    print_table(["Movie", "Frames a second", "Frames until a change shows"], rows)


def hour(counts: tuple[int, int]) -> None:
    movie, rows = np.random.default_rng(0).integers(100, 200, (100, 16, 16), np.uint16), []
    for kind in ("BigTIFF", "end to end", "Micro-Manager, large files", "NDTiff, large files", "folder"):
        with tempfile.TemporaryDirectory() as folder, Camera(kind, Path(folder, "camera"), movie) as camera:
            watch, costs, filmed = Watch(camera.path, Settings(), join=True), [], 100
            camera.film(100)
            watch.look(Progress())
            for frames in counts:
                camera.film(frames - filmed)
                filmed = frames + 300
                while watch.count < frames:
                    watch.look(Progress())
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
    for part, quick, full in ((pace, 6400, 24_000), (lag, 1, 3), (hour, (200, 2000), (6000, 360_000))):
        if given.only in (None, part.__name__):
            part(quick if given.quick else full)


if __name__ == "__main__":
    main()
