"""How well a movie's average shows the specimen: ours, linear, sharp and localised, beside NanoPyx's eSRRF."""

from __future__ import annotations

import tempfile
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import ndimage
from skimage.registration import phase_cross_correlation

from napari_blind_decon import deconvolve, localize
from napari_blind_decon.simulate import Acquisition, Optics, Simulation, simulate

from .common import SEEDS, options, print_table, spread, timed
from .sides import Call, best_setting, rival

FACTOR, FINE = 3, 6
BASE = Acquisition(Optics(coma=0.25), frames=100, shape=(48, 48), density=2, photons=2000)
SCENES = {
    "Flat, 2/µm²": BASE,
    "Flat, 8/µm²": replace(BASE, density=8),
    "Flat, 30/µm²": replace(BASE, density=30),
    "Thick, ±350 nm": replace(BASE, optics=Optics(coma=0.25, spherical=0.15), depth_nm=350),
    "Astigmatic, ±400 nm": replace(BASE, optics=Optics(aperture=1.2, coma=0.2, astigmatism=0.7), depth_nm=400),
    "Wide and uneven": replace(BASE, optics=Optics(field_coma=0.6, field_astigmatism=0.6), shape=(160, 160), frames=25),
}
RANGES = {
    "radius": (0.5, 1, 1.5, 2, 3, 4),
    "sensitivity": (0.5, 1, 2, 4, 6, 9),
    "statistic": ("TAC2", "AVG", "VAR"),
}


def likeness(image: np.ndarray, truth: Simulation) -> float:
    """Correlation with the molecules drawn at σ = 0.3 px, after the shift and the blur that suit the image best."""
    edges = [np.arange(n * FINE + 1) / FINE - 0.5 for n in truth.movie.shape[1:]]
    ideal = np.histogram2d(*truth.molecules[:, 1:3].T, edges, weights=truth.molecules[:, 3])[0]
    ideal, middle = ndimage.gaussian_filter(ideal, 0.3 * FINE), (slice(4 * FINE, -4 * FINE),) * 2
    image = ndimage.zoom(np.nan_to_num(image), len(ideal) / len(image), order=1, grid_mode=True, mode="nearest")
    shift = phase_cross_correlation(ideal[middle], image[middle], upsample_factor=4, normalization=None)[0]
    image = ndimage.shift(image, shift, order=1, mode="nearest")
    blurred = (ndimage.gaussian_filter(image, blur)[middle].ravel() for blur in (0, 1, 1.5, 2))
    return max(float(np.corrcoef(each, ideal[middle].ravel())[0, 1]) for each in blurred)


def compare(name: str, truths: list[Simulation], nanopyx: Call | None, file: Path) -> list[str]:
    def ours(truth: Simulation) -> tuple[list[float], float]:
        result, seconds = timed(lambda: deconvolve(truth.movie, sharpen=FACTOR))
        sharp, more = timed(lambda: result.sharp.mean() if result.sharp else result.mean())
        table = localize(truth.movie, pixel_size=100, zoom=FINE).reconstruction
        print(f"{name}: {result.report.verdict}")
        return [likeness(image, truth) for image in (truth.movie.mean(0), result.mean(), table, sharp)], seconds + more

    def theirs(truth: Simulation, *setting: object) -> tuple[float, float]:
        np.save(file, truth.movie)
        image, seconds = timed(lambda: nanopyx("sharpen", str(file), FACTOR, *setting))
        return likeness(image, truth), seconds

    scores, times = zip(*map(ours, truths), strict=True)
    row = [name, *(spread(column, 2) for column in np.transpose(scores))]
    if nanopyx is None:
        return [*row, "–", "–"]
    best = best_setting(lambda *setting: theirs(truths[0], *setting)[0], RANGES, 1)
    scores, their_times = zip(*(theirs(truth, *best) for truth in truths), strict=True)
    return [*row, spread(scores, 2), f"{np.median(their_times) / np.median(times):.1f}"]


def main() -> None:
    given = options(__doc__, nanopyx_python="the Python of an environment that has nanopyx")
    few = 1 if given.quick else None
    with (
        rival(given.nanopyx_python, "nanopyx_side") if given.nanopyx_python else nullcontext() as nanopyx,
        tempfile.TemporaryDirectory() as folder,
    ):
        rows = [
            compare(name, [simulate(setup, seed) for seed in SEEDS[:few]], nanopyx, Path(folder, "movie.npy"))
            for name, setup in list(SCENES.items())[:few]
        ]
    print_table(["Scene", "Raw", "Linear", "Localised", "Sharp", "eSRRF", "Its time / Sharpen's"], rows)


if __name__ == "__main__":
    main()
