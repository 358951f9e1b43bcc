"""Two real movies of microtubules, drawn and measured with this checkout and with another."""

from __future__ import annotations

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
from matplotlib.colors import hsv_to_rgb
from matplotlib.figure import Figure
from scipy import ndimage

from napari_blind_decon.model.images.measures import FWHM_PER_SIGMA
from napari_blind_decon.model.sensor import MAD_TO_SIGMA

from .common import options, print_table

# The movie's settings, and the ends of stretches of single microtubules, as (y, x) in nm.
# tubulin.tif states no optics, so these are usual ones, and its z has no sure scale.
MOVIES = {
    "tubulin_dense": (
        {"pixel_size": 100},
        {"alone": ((1950, 150), (2100, 750)), "in a crowd": ((1000, 2200), (1750, 2260))},
    ),
    "tubulin": (
        {"pixel_size": 65, "fit_z": True, "na": 1.4, "wavelength": 670},
        {"alone": ((3420, 1180), (2980, 1700))},
    ),
}
BAND = 120  # nm on each side of that stretch
PIXEL = 8  # nm, of the pictures
RUN = """
import sys, numpy, napari_blind_decon
found = napari_blind_decon.localize(sys.argv[1], **{settings})
numpy.savez(sys.argv[2], frame=found.molecules, blink=found.refined(link=True).molecules)
"""


def tables(checkout: Path, movie: Path, settings: dict, scratch: Path) -> dict[str, np.ndarray]:
    command = [sys.executable, "-c", RUN.format(settings=settings), str(movie), str(scratch)]
    subprocess.run(command, env=os.environ | {"PYTHONPATH": str(checkout / "src")}, check=True)
    return dict(np.load(scratch))


def width(along: np.ndarray, values: np.ndarray) -> float:
    """The FWHM of a Gaussian with the values' median distance from a parabola, fitted without the furthest."""
    kept = np.ones(len(values), bool)
    for _ in range(5):
        distances = np.abs(values - np.polyval(np.polyfit(along[kept], values[kept], 2), along))
        kept = distances < 4 * np.median(distances)
    return FWHM_PER_SIGMA * MAD_TO_SIGMA * float(np.median(distances))


def measured(places: np.ndarray, table: np.ndarray, ends: np.ndarray) -> list[str]:
    length = np.linalg.norm(ends[1] - ends[0])
    way = (ends[1] - ends[0]) / length
    along, across = ((places - ends[0]) @ np.column_stack([way, (-way[1], way[0])])).T
    near = (along > 0) & (along < length) & (np.abs(across) < BAND)
    in_z = f"{width(along[near], table['z'][near]):.0f}" if "z" in table.dtype.names else "–"
    return [f"{len(table):,}", str(near.sum()), f"{width(along[near], across[near]):.0f}", in_z]


def picture(places: np.ndarray, table: np.ndarray, side: float) -> np.ndarray:
    def blurred(weights: np.ndarray | None) -> np.ndarray:
        return ndimage.gaussian_filter(
            np.histogram2d(*places.T, [np.arange(0, side, PIXEL)] * 2, weights=weights)[0], 1.2
        )

    counts = blurred(None)
    brightness = np.minimum(counts / np.quantile(counts[counts > 0.01], 0.97), 1) ** 0.7
    if "z" not in table.dtype.names:
        return np.dstack([brightness] * 3)
    low, high = np.quantile(table["z"], [0.02, 0.98])
    hue = 0.75 * np.clip((blurred(table["z"]) / (counts + 1e-9) - low) / (high - low), 0, 1)
    return hsv_to_rgb(np.dstack([hue, np.ones_like(hue), brightness]))


def main() -> None:
    given = options(__doc__, folder="where the movies are", other="the other checkout's folder")
    checkouts = {"The other": Path(given.other), "This one": Path(__file__).parent.parent}
    figure, rows = Figure(figsize=(20, 10.5), layout="constrained"), []
    panes = iter(figure.subplots(len(MOVIES), 4).ravel())
    for name, (settings, stretches) in MOVIES.items():
        for title, checkout in checkouts.items():
            for kind, table in tables(
                checkout, Path(given.folder, f"{name}.tif"), settings, given.out / "t.npz"
            ).items():
                places = settings["pixel_size"] * np.column_stack([table["y"], table["x"]])
                for stretch, ends in stretches.items():
                    rows.append([f"{name}, {stretch}", f"{title}, by {kind}", *measured(places, table, np.array(ends))])
                axes, side = next(panes), float(places.max())
                axes.imshow(picture(places, table, side), extent=(0, side, side, 0))
                axes.plot(*np.vstack(list(stretches.values())).T[::-1], "c+")
                axes.set_title(f"{name}: {rows[-1][1]} (nm)")
    figure.savefig(given.out / "microtubules.png", dpi=100)
    print_table(["Movie", "Checkout", "Rows", "On the stretch", "FWHM across (nm)", "FWHM in z (nm)"], sorted(rows))


if __name__ == "__main__":
    main()
