"""Jobs of real size from file to file, by the command, and how their memory grows with the movie. Linux only."""

from __future__ import annotations

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import tifffile

from napari_blind_decon.simulate import Acquisition, Optics, simulate

from .common import options, print_table, timed
from .speed import fft_pass

# A small parent, because a child of this process would start with its peak.
PEAK = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""
JOBS = "run", "localize", "run --psf-only --sharpen 3"


def measured(job: str, movie: Path) -> tuple[float, float, dict]:
    """Seconds, peak MB and the report."""
    with tempfile.TemporaryDirectory(dir=movie.parent) as out:
        command = [sys.executable, "-m", "napari_blind_decon", *job.split(), movie, "-o", out, "--pixel-size", "100"]
        done, seconds = timed(lambda: subprocess.check_output([sys.executable, "-c", PEAK, *command]))
        return seconds, int(done) / 1024, json.loads(Path(out, "report.json").read_text("utf-8"))


def main() -> None:
    given, rows = options(__doc__), []
    scene = simulate(Acquisition(Optics(coma=0.4), *((50, (48, 48)) if given.quick else (500, (256, 256))))).movie
    unit = min(timed(lambda: fft_pass(scene))[1] for _ in range(5)) / scene.size
    # The scene is repeated in time and side by side. Sharpening is slower, so its movies are shorter.
    cases = [(job, frames, 1) for job in JOBS[:2] for frames in (2000, 20_000)] + [(JOBS[2], n, 1) for n in (400, 4000)]
    cases += [(JOBS[0], 100, 8), (JOBS[1], 100, 8), (JOBS[2], 20, 8)]
    with tempfile.TemporaryDirectory(dir=given.out) as folder:
        for job, frames, tiles in [(job, 50, 1) for job in JOBS] if given.quick else cases:
            shape, movie = (frames, *(tiles * n for n in scene.shape[1:])), Path(folder, "movie.tif")
            pages = (np.tile(scene[t % len(scene)], (tiles, tiles)) for t in range(frames))
            tifffile.imwrite(movie, pages, shape=shape, dtype=scene.dtype, bigtiff=True)
            seconds, memory, report = measured(job, movie)
            count = f"{report['molecules']['count']:,}" if report["molecules"] else "–"
            passes = seconds / unit / np.prod(shape)
            rows.append(
                [f"`{job}`", f"{frames:,} × {shape[1]}²", count, f"{seconds:.0f}", f"{passes:.0f}", f"{memory:.0f}"]
            )
    print_table(["Job", "Movie", "Molecules", "Seconds", "FFT passes", "Peak MB"], rows)


if __name__ == "__main__":
    main()
