"""Time and memory, as ratios within one run. The unit is an FFT pass: one rfft2 and irfft2 of every frame."""

from __future__ import annotations

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import tifffile
from scipy import fft
from skimage import restoration

from napari_blind_decon import deconvolve
from napari_blind_decon.parallel import thread_map
from napari_blind_decon.psf.measures import psf_error
from napari_blind_decon.simulate import Acquisition, Optics, simulate

from .common import best_time, one_core, options, print_table, timed
from .rivals import papers_loop

SAMPLE = Path(__file__).parents[1] / "sample_data" / "filaments.tif"
# A small parent, because a child of this process would start with its peak.
PEAK = "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL); print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"  # noqa: E501


def command(*arguments: object) -> tuple[float, float]:
    """Seconds and peak MB of one call of blind-decon."""
    line = [sys.executable, "-c", PEAK, sys.executable, "-m", "napari_blind_decon", *map(str, arguments)]
    done, seconds = timed(lambda: subprocess.run(line, capture_output=True, check=True))
    return seconds, int(done.stdout) / 1024


def in_memory(movie: np.ndarray, psf: np.ndarray) -> None:
    def fft_pass() -> None:
        runs = np.array_split(movie, len(movie) // 2)
        list(thread_map(lambda run: fft.irfft2(fft.rfft2(run.astype(np.float32))).shape, runs))

    def everything() -> None:
        np.asarray(deconvolve(movie).frames)

    def wiener() -> None:
        list(thread_map(lambda frame: restoration.wiener(frame.astype(np.float32), psf, 0.01, clip=False).shape, movie))

    print(f"PSF error: {psf_error(deconvolve(movie).psf, psf):.3f}")
    unit, whole, part = best_time(fft_pass), best_time(everything), len(movie) // 50
    seconds = {
        "PSF": best_time(lambda: deconvolve(movie)),
        "PSF, without the refit": best_time(lambda: deconvolve(movie, refit=False)),
        "PSF and every frame": whole,
        "scikit-image's Wiener filter, given the PSF": best_time(wiener),
        "The paper's loop (scaled from a fiftieth of the frames)": 50 * timed(lambda: papers_loop(movie[:part]))[1],
    }
    print_table([f"Job (a pass took {unit:.2f} s)", "FFT passes"], [[k, f"{t / unit:.1f}"] for k, t in seconds.items()])
    with one_core():
        gains = best_time(everything) / whole, best_time(fft_pass) / unit
    print("All cores against one: {:.2f} times as fast; the FFT pass itself, {:.2f}".format(*gains))


def from_the_command(movie: np.ndarray, folder: Path) -> None:
    command("run", SAMPLE, "-o", folder / "warm")
    print(f"--help against a run: {command('--help')[0] / command('run', SAMPLE, '-o', folder / 's')[0]:.2f}")
    costs = []
    for repeats in (1, 10):
        frames = (frame for _ in range(repeats) for frame in movie)
        tifffile.imwrite(
            folder / "movie.tif", frames, shape=(repeats * len(movie), *movie.shape[1:]), dtype=movie.dtype
        )
        costs.append(command("run", folder / "movie.tif", "-o", folder / "out", "--overwrite"))
    slower, larger = np.divide(costs[1], costs[0])
    print(
        f"{10 * len(movie)} frames against a tenth: time × {slower:.1f}, memory × {larger:.2f} ({costs[1][1]:.0f} MB)"
    )


def main() -> None:
    given = options(__doc__)
    frames, side = (100, 48) if given.quick else (2000, 256)
    truth = simulate(Acquisition(Optics(coma=0.4), frames=frames, shape=(side, side)))
    in_memory(truth.movie, truth.psf)
    with tempfile.TemporaryDirectory() as folder:
        from_the_command(truth.movie[: frames // 2], Path(folder))


if __name__ == "__main__":
    main()
