"""Each job's time, with the PSF's recovery. The unit is an FFT pass: one rfft2 and irfft2 of every frame."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from dataclasses import replace

import numpy as np
from scipy import fft

from napari_blind_decon import deconvolve, localize
from napari_blind_decon.model.images.measures import to_origin
from napari_blind_decon.parallel import blocks, thread_map
from napari_blind_decon.simulate import SAMPLE_3D, Acquisition, Optics, simulate

from .common import best_time, one_core, options, print_table, timed
from .rivals import papers_loop

IN_3D = {"fit_z": True, "na": 1.2, "wavelength": 670, "sample_index": 1.518}
WARM_UP = "from napari_blind_decon.pipeline.warm_up import Progress, warm_up; warm_up(Progress())"


def fft_pass(movie: np.ndarray) -> None:
    list(thread_map(lambda run: fft.irfft2(fft.rfft2(movie[run].astype(np.float32))).shape, blocks(len(movie), 1, 2)))


def wiener(movie: np.ndarray, psf: np.ndarray) -> None:
    """With its filter built once, no padding and no background taken out. Its frames are kept, as ours are."""
    forward, out = fft.rfft2(to_origin(psf, movie.shape[1:])), np.empty(movie.shape, np.float32)
    transfer = (forward.conj() / (np.abs(forward) ** 2 + 0.01)).astype(np.complex64)

    def fill(run: slice) -> None:
        out[run] = fft.irfft2(fft.rfft2(movie[run].astype(np.float32)) * transfer)

    list(thread_map(fill, blocks(len(movie), 1, 2)))


def seconds_to_compile() -> float:
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        first, second = (
            timed(lambda: subprocess.run([sys.executable, "-c", WARM_UP], env=environment, check=True))[1]
            for _ in range(2)
        )
    return first - second


def main() -> None:
    given = options(__doc__)
    frames, side = (160, 48) if given.quick else (2000, 256)
    truth = simulate(Acquisition(Optics(coma=0.4), frames=frames, shape=(side, side)))
    flat, deep = truth.movie, simulate(replace(SAMPLE_3D, frames=frames // 16, shape=(side, side))).movie
    deep, unit = np.tile(deep, (16, 1, 1)), best_time(lambda: fft_pass(flat), 5)
    seconds = {
        "A Wiener filter, given the PSF": best_time(lambda: wiener(flat, truth.psf)),
        "The PSF": best_time(lambda: deconvolve(flat)),
        "The PSF and every frame": best_time(lambda: np.asarray(deconvolve(flat).frames)),
        "Molecules of a flat specimen": best_time(lambda: localize(flat, pixel_size=100), 2),
        "Molecules with depth": best_time(lambda: localize(deep, pixel_size=100), 1),
        "Molecules and z": best_time(lambda: localize(deep, pixel_size=100, **IN_3D), 1),
        "The sharp average, on a quarter of the frames": 4
        * best_time(lambda: deconvolve(flat[: frames // 4], sharpen=3).sharp.mean(), 1),
        "The paper's loop, on a hundredth": len(flat) / len(few := flat[::100]) * timed(lambda: papers_loop(few))[1],
    }
    print_table([f"Job (a pass took {unit:.2f} s)", "FFT passes"], [[k, f"{t / unit:.1f}"] for k, t in seconds.items()])
    with one_core():
        gain = best_time(lambda: deconvolve(flat)) / seconds["The PSF"]
    print(f"The PSF on all cores against one: {gain:.2f} times as fast")
    if not given.quick:
        print(f"The first run compiles for {seconds_to_compile():.0f} s")


if __name__ == "__main__":
    main()
