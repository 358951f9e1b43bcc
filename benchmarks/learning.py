"""How quickly the PSF is learnt, beside another checkout of this project in the same run."""

from __future__ import annotations

import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_blind_decon import open_movie
from napari_blind_decon.simulate import SAMPLE_3D, Acquisition, Optics, simulate

from .common import options, print_table
from .speed import IN_3D

ROUNDS = 2  # of each checkout in turn, so that a slow minute of the machine meets both
# The first call loads or compiles the fitter, and never counts.
TIMED = """
import sys, time, numpy, napari_blind_decon
movie, times = numpy.load(sys.argv[1]), []
for _ in range({calls}):
    start = time.perf_counter()
    napari_blind_decon.{job}(movie, **{settings})
    times.append(time.perf_counter() - start)
print(min(times))
"""


def seconds(checkout: Path, movie: Path, settings: dict, calls: int, job: str = "deconvolve") -> float:
    command = [sys.executable, "-c", TIMED.format(job=job, calls=calls, settings=settings), str(movie)]
    environment = os.environ | {"PYTHONPATH": str(checkout / "src")}
    return float(subprocess.run(command, env=environment, capture_output=True, check=True).stdout)


def main() -> None:
    given = options(__doc__, other="the other checkout's folder", movie="a real movie to time as well")
    ours = Path(__file__).parent.parent
    checkouts, frames = (Path(given.other or ours), ours), 40 if given.quick else 300
    jobs = {"A short flat movie": (simulate(Acquisition(Optics(coma=0.4), frames)).movie, {})}
    if not given.quick:
        deep = simulate(replace(SAMPLE_3D, frames=frames, shape=(128, 128))).movie
        jobs["With z"] = deep, {"pixel_size": 100, **IN_3D}
    if given.movie:
        jobs[Path(given.movie).name] = np.asarray(open_movie(given.movie)), {}
    rows, (rounds, calls) = [], (1, 1) if given.quick else (ROUNDS, 3)
    for name, (movie, settings) in jobs.items():
        np.save(path := given.out / "timed.npy", movie)
        times = [[seconds(checkout, path, settings, calls) for checkout in checkouts] for _ in range(rounds)]
        other, own = np.min(times, axis=0)
        rows.append([name, f"{other:.2f}", f"{own:.2f}", f"{other / own:.2f}"])
    print_table(["The PSF of", "The other checkout (s)", "This one (s)", "Times as quick"], rows)


if __name__ == "__main__":
    main()
