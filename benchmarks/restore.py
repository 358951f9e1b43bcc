"""Restoring z-stacks beside scikit-image and RedLionfish, and how its time and memory grow. Linux only.

All get the true PSF. The rivals' padding, background and steps are chosen with the truth; ours come from the data.
"""

from __future__ import annotations

import subprocess
import sys
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path

import numpy as np
import tifffile
from scipy import fft
from skimage.restoration import richardson_lucy

from napari_blind_decon import load_report, restore
from napari_blind_decon.deconvolution.restore.tiles import Solver
from napari_blind_decon.io.reading.psf import of_calibration
from napari_blind_decon.parallel import core_count
from napari_blind_decon.pipeline.restore_job import RestoreJob
from napari_blind_decon.progress import Progress
from napari_blind_decon.settings import Settings
from napari_blind_decon.simulate import Optics
from napari_blind_decon.simulate.still import Still, calibration_of, still

from .common import options, print_table, timed
from .scale import PEAK
from .sides import Call, best_setting, rival

OPTICS = Optics(coma=0.25, spherical=0.15, astigmatism=0.15, sample_index=1.518)
RANGES = {
    "padding": (0, 0.5, 1, 1.5),  # of the PSF's radius
    "mode": ("reflect", "edge"),
    "background": (0, 0.5, 0.8, 1),  # of the darkest parts' light above the camera's offset
    "steps": (5, 10, 20, 40, 80, 160, 320, 640),
}
Method = Callable[[np.ndarray, np.ndarray, int], tuple[np.ndarray, float]]


def likeness(image: np.ndarray, dye: np.ndarray) -> float:
    """The correlation, edges included."""
    return float(np.corrcoef(image.ravel(), dye.ravel())[0, 1])


def scikit_image(stack: np.ndarray, psf: np.ndarray, steps: int) -> tuple[np.ndarray, float]:
    with fft.set_workers(core_count()):
        return timed(lambda: richardson_lucy(stack, psf, steps, clip=False))


def redlionfish(call: Call, folder: Path, stack: np.ndarray, psf: np.ndarray, steps: int) -> tuple[np.ndarray, float]:
    np.save(folder / "stack.npy", stack)
    np.save(folder / "psf.npy", psf)
    image, seconds = call("deconvolve", str(folder / "stack.npy"), str(folder / "psf.npy"), steps)
    return np.frombuffer(image, np.float32).reshape(stack.shape), seconds


def at_its_best(
    method: Method, counts: np.ndarray, psf: np.ndarray, dye: np.ndarray, ranges: dict, score: Callable = likeness
) -> tuple[float, float]:
    @cache
    def run(padding: float, mode: str, background: float, steps: int) -> tuple[float, float]:
        light = np.maximum(counts - 100 - background * (np.quantile(counts, 0.005) - 100), 1e-3).astype(np.float32)
        widths = [round(padding * (n // 2)) for n in psf.shape]
        ends = [(w, fft.next_fast_len(n + 2 * w, True) - n - w) for w, n in zip(widths, light.shape, strict=True)]
        image, seconds = method(np.pad(light, ends, mode), psf, steps)
        return score(image[tuple(slice(w, w + n) for w, n in zip(widths, dye.shape, strict=True))], dye), seconds

    return run(*best_setting(lambda *setting: run(*setting)[0], ranges, 1, (1, "edge", 0.8, ranges["steps"][-5:][0])))


def time_to_reach(score: float, job: RestoreJob, counts: np.ndarray, dye: np.ndarray) -> float | None:
    """Our solver's alone, as the rivals' times are theirs alone."""
    (channel,) = job.channels
    for steps in np.unique(np.geomspace(2, channel.plan.steps, 24).round().astype(int)):
        solver = Solver(channel.plan.psf, channel.levels[channel.tried], steps, core_count())
        image, seconds = timed(partial(solver, (counts, (0, 0))))
        if likeness(image, dye) >= score:
            return seconds
    return None


def race(methods: dict[str, Method], quick: bool) -> None:
    rows, psf = [], of_calibration(calibration_of(OPTICS))
    for peak in (1500,) if quick else (1500, 100):
        counts, dye = still(
            Still(OPTICS, (10, 32, 32), radius=16) if quick else Still(OPTICS, (32, 128, 128), peak=peak)
        )
        job = RestoreJob.checked(counts, psf, Settings(z_step=150), Progress()).planned(Progress())
        done, whole = timed(partial(restore, counts, psf, z_step=150))
        rows.append([peak, "Raw", f"{likeness(counts, dye):.3f}", "", ""])
        rows.append([peak, "Ours, with no setting", f"{likeness(done.image, dye):.3f}", f"{whole:.1f}", ""])
        for name, method in methods.items():
            score, seconds = at_its_best(
                method, counts, job.psfs()[0], dye, RANGES | {"steps": (2, 4)} if quick else RANGES
            )
            ours = time_to_reach(score, job, counts, dye)
            rows.append([peak, name, f"{score:.3f}", f"{seconds:.1f}", f"{ours / seconds:.2f}" if ours else "never"])
    print_table(["Peak photons", "Method", "Correlation", "Seconds", "Our time to that score, over theirs"], rows)


def growth(folder: Path, quick: bool) -> None:
    counts, rows = (
        still(Still(OPTICS, (10, 32, 32), radius=16) if quick else Still(OPTICS, (60, 128, 128), peak=100))[0],
        [],
    )
    for side in (48,) if quick else (648, 2048):
        planes = (np.pad(plane, (0, side - len(plane)), "symmetric") for plane in counts)
        tifffile.imwrite(folder / "big.tif", planes, shape=(len(counts), side, side), dtype=counts.dtype)
        flags = ["--na", "1.4", "--wavelength", "670", "--pixel-size", "100", "--z-step", "150", "--overwrite"]
        command = [
            sys.executable,
            "-m",
            "napari_blind_decon",
            "restore",
            folder / "big.tif",
            "-o",
            folder / "r",
            *flags,
        ]
        peak, seconds = timed(partial(subprocess.check_output, [sys.executable, "-c", PEAK, *command]))
        steps = load_report(folder / "r" / "report.json").restored[0].steps
        rows.append([f"{len(counts)} × {side}²", steps, f"{seconds:.0f}", f"{int(peak) / 1024:.0f}"])
    print_table(["Stack", "Steps", "Seconds", "Peak MB"], rows)


def main() -> None:
    given = options(__doc__, redlionfish="the Python of an environment with RedLionfish", only="race or growth")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=given.out)))
        methods: dict[str, Method] = {"scikit-image": scikit_image}
        if given.redlionfish:
            call = stack.enter_context(rival(given.redlionfish, "redlionfish_side"))
            methods["RedLionfish"] = partial(redlionfish, call, folder)
        if given.only != "growth":
            race(methods, given.quick)
        if given.only != "race":
            growth(folder, given.quick)


if __name__ == "__main__":
    main()
