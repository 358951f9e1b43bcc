"""Molecules found, and the time taken, beside Picasso's Gaussian MLE; and our table in two other programs."""

from __future__ import annotations

import subprocess
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_blind_decon import deconvolve, localize
from napari_blind_decon.pipeline.job import job
from napari_blind_decon.pipeline.localize import localize_result
from napari_blind_decon.simulate import Acquisition, Optics, simulate

from .common import best_time, options, print_table
from .matching import rows_of, score

SPARSE = Acquisition(frames=500, filaments=False)
SCENES = {
    "Airy, 0.3/µm²": SPARSE,
    "Two lobes": replace(SPARSE, optics=Optics(ghost=(3, 5, 0.7)), filaments=True),
    "Dense filaments, 2/µm²": replace(SPARSE, optics=Optics(coma=0.4, astigmatism=0.3), filaments=True, density=2),
    "±350 nm deep": replace(SPARSE, optics=Optics(coma=0.25, spherical=0.15), filaments=True, depth_nm=350),
    "The same with a cylindrical lens": replace(
        SPARSE, optics=Optics(coma=0.2, astigmatism=0.7), filaments=True, depth_nm=350
    ),
}


def compare(name: str, movie: np.ndarray, truth: np.ndarray, python: str | None) -> list[object]:
    found, result = localize(movie, pixel_size=100), deconvolve(movie, pixel_size=100)

    def with_known_psf() -> None:
        with job(None, None) as progress:
            localize_result(result, result.report.settings, progress)

    table, shape = found.molecules, movie.shape[1:]
    jaccard, distance = score(rows_of(table), truth, shape)
    row: list[object] = [name, f"{jaccard:.2f}, {100 * distance:.0f} nm"]
    if python is None:
        return [*row, "–", "–", "–"]
    seconds = best_time(with_known_psf), best_time(lambda: localize(movie, pixel_size=100))
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        found.save(folder)
        np.save(folder / "movie.npy", movie)
        files = (folder / file for file in ("movie.npy", "molecules.csv", "picasso.npz"))
        picasso = [python, "-W", "ignore", Path(__file__).with_name("picasso_side.py")]
        subprocess.run([*picasso, *files], check=True)
        theirs = dict(np.load(folder / "picasso.npz"))
        scores = {key[5:]: score(rows, truth, shape) for key, rows in theirs.items() if key.startswith("rows")}
        best = max(scores, key=scores.__getitem__)
        their_seconds = float(subprocess.check_output([*picasso, folder / "movie.npy", best]).split()[-1])
    np.testing.assert_allclose(theirs["imported"], [len(table), 100 * (table["x"].mean() + 0.5)] * 2, rtol=1e-3)
    print(f"{name}: Picasso is best with the box and gradient {best}")
    ratios = [f"{ours / their_seconds:.2f}" for ours in seconds]
    return [*row, f"{scores[best][0]:.2f}, {100 * scores[best][1]:.0f} nm", *ratios]


def main() -> None:
    given = options(__doc__, picasso_python="the Python of an environment that has picassosr and locan")
    rows = []
    for name, setup in list(SCENES.items())[: 1 if given.quick else None]:
        truth = simulate(replace(setup, frames=50) if given.quick else setup, 0)
        rows.append(compare(name, truth.movie, truth.molecules, given.picasso_python))
    print_table(["Scene", "Ours (Jaccard, RMS)", "Picasso", "Our time / Picasso's", "With the PSF's recovery"], rows)
    if given.picasso_python:
        print("Picasso and locan both imported every row of each table, at the right place.")


if __name__ == "__main__":
    main()
