"""Listing molecules with a saved calibration, beside Picasso's Gaussian fit of the same movie."""

from __future__ import annotations

import tempfile
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_blind_decon import deconvolve, localize
from napari_blind_decon.simulate import SAMPLE_3D, Acquisition, Optics, simulate

from .common import best_time, options, print_table
from .sides import Call, rival
from .speed import IN_3D

FLAT = Acquisition(Optics(coma=0.25), frames=400)
# Each scene, how often it is repeated, and the box, gradient and blur that suit Picasso in benchmarks.molecules.
SCENES = {
    "Flat": (FLAT, 1, (3, 600, 0)),
    "Flat, long": (replace(FLAT, frames=250, shape=(256, 256)), 8, (3, 600, 0)),
    "With z, long": (replace(SAMPLE_3D, frames=125, shape=(256, 256)), 16, (3, 250, 0.7)),
}


def row(name: str, picasso: Call | None, folder: Path) -> list[str]:
    setup, repeats, setting = SCENES[name]
    movie = np.tile(simulate(setup, 1).movie, (repeats, 1, 1))
    calibrating = deconvolve(simulate(setup, 0).movie, pixel_size=100, **IN_3D if setup.depth_nm else {})
    calibrating.save(folder, psf_only=True, overwrite=True)
    ours = best_time(lambda: localize(movie, pixel_size=100, psf=folder), 2)
    np.save(folder / "movie.npy", movie)
    ratio = f"{picasso('seconds_to_locate', str(folder / 'movie.npy'), *setting) / ours:.2f}" if picasso else "–"
    return [name, f"{len(movie):,} × {movie.shape[1]}²", f"{len(movie) / ours:.0f}", ratio]


def main() -> None:
    given = options(__doc__, picasso_python="the Python of an environment that has picassosr and locan")
    with (
        rival(given.picasso_python, "picasso_side") if given.picasso_python else nullcontext() as picasso,
        tempfile.TemporaryDirectory() as folder,
    ):
        rows = [row(name, picasso, Path(folder)) for name in list(SCENES)[: 1 if given.quick else None]]
    print_table(["Scene", "Movie", "Our frames a second", "Picasso's time / ours"], rows)


if __name__ == "__main__":
    main()
