"""Runs in the environment that has Picasso and locan, and knows nothing of this package.

python picasso_side.py MOVIE.npy TABLE.csv OUT.npz: localises the movie at several settings, and loads the table
with both packages' importers. python picasso_side.py MOVIE.npy "(BOX, GRADIENT)": prints that setting's best time.
"""

import ast
import os
import sys
import timeit
from concurrent.futures import ThreadPoolExecutor
from itertools import product

import locan
import numpy as np
from picasso import io, localize

PIXEL_NM = 100
CAMERA = {"Baseline": 100, "Sensitivity": 0.5, "Gain": 1, "Qe": 1, "Pixelsize": PIXEL_NM}
BOXES, GRADIENTS = (3, 5, 7, 11, 15), (200, 350, 500, 800, 1200)


def locate(movie: np.ndarray, box: int, gradient: float) -> np.ndarray:
    """Rows of (frame, y, x) by Picasso's Gaussian MLE. Its own threads would leave a core idle."""

    def part(frames: np.ndarray) -> np.ndarray:
        table = localize.localize(
            movie[frames[0] : frames[-1] + 1],
            camera_info=CAMERA,
            identification_parameters={"Min. Net Gradient": gradient, "Box Size": box},
            fitting_method="gaussmle",
            threaded=False,
            return_info=False,
        )
        return np.column_stack([table["frame"] + frames[0], table["y"], table["x"]])

    with ThreadPoolExecutor() as pool:
        return np.concatenate(list(pool.map(part, np.array_split(np.arange(len(movie)), os.cpu_count()))))


def main(movie_file: str, table: str, out: str) -> None:
    movie, results = np.load(movie_file, mmap_mode="r"), {}
    for setting in product(BOXES, GRADIENTS):
        results[f"rows {setting}"] = locate(movie, *setting)
    imported = io.import_ts(table, PIXEL_NM)[0]
    loaded = locan.load_thunderstorm_file(table).data
    results["imported"] = [len(imported), imported["x"].mean() * PIXEL_NM, len(loaded), loaded["position_x"].mean()]
    np.savez(out, **results)


def print_best_time(movie_file: str, setting: str) -> None:
    movie = np.load(movie_file, mmap_mode="r")
    times = timeit.repeat(lambda: locate(movie, *ast.literal_eval(setting)), number=1, repeat=4)
    print(min(times[1:]))  # the first compiles


if __name__ == "__main__":
    (main if len(sys.argv) == 4 else print_best_time)(*sys.argv[1:])
