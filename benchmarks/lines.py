"""Thin lines and pairs of lines over densities: what the table and the sharp average resolve, and what they state."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from napari_blind_decon import localize
from napari_blind_decon.simulate import SLANT, Acquisition, Optics, simulate

from .common import options, print_table

PIXEL_NM = 100
GAPS_NM = (40, 60, 80, 100, 120, 150, 200)
APART = 9  # px between one pair and the next
FAINT, BRIGHT, TIMES = (
    4.0,
    4.0 + APART,
    4,
)  # the x of two single lines, and how many times more molecules the second has
PAIRS = {gap: BRIGHT + APART * (place + 1) for place, gap in enumerate(GAPS_NM)}
DIP = 0.8  # a pair is resolved where its middle is below this share of its lines, as by Rayleigh's criterion
MORE_STEPS = 100
UPRIGHT = float(np.cos(np.arctan(SLANT)))  # a distance across the lines, over that along a row
LINES = (
    FAINT,
    *[BRIGHT] * TIMES,
    *(x + side * gap / (2 * PIXEL_NM * UPRIGHT) for gap, x in PAIRS.items() for side in (-1, 1)),
)
BASE = Acquisition(Optics(coma=0.25), frames=200, shape=(32, 86), photons=2000, lines=LINES)
SCENES = {
    **{f"{density:g}/µm²": replace(BASE, density=density) for density in (1, 2, 4, 8, 16)},
    "2/µm², 400 photons": replace(BASE, density=2, photons=400),
    "8/µm², 400 photons": replace(BASE, density=8, photons=400),
}


@dataclass(frozen=True)
class Across:
    """A picture's light along x, summed along the lines."""

    x: np.ndarray  # in px, as where a line crosses the first row
    light: np.ndarray

    @classmethod
    def of(cls, image: np.ndarray, shape: tuple[int, int]) -> Across:
        """Return the profile of a picture of a movie with that shape, moved so that the bright line is in its place."""
        zoom = len(image) / shape[0]
        rows = np.arange(round(3 * zoom), round((shape[0] - 3) * zoom))[:, None]
        x = np.arange(0, shape[1] - 5, 0.02)
        columns = (x + SLANT * ((rows + 0.5) / zoom - 0.5) + 0.5) * zoom - 0.5
        light = ndimage.map_coordinates(image, np.broadcast_arrays(rows, columns), order=1).sum(axis=0)
        near = np.abs(x - BRIGHT) < 1.5
        return cls(x - np.average(x[near], weights=light[near] ** 2) + BRIGHT, light)

    def near(self, x: float) -> np.ndarray:
        return self.light[np.abs(self.x - x) < 3]

    def width_nm(self) -> float:
        """Return the FWHM of the faint line."""
        light = self.near(FAINT)
        return float(np.sum(light > light.max() / 2) * (self.x[1] - self.x[0]) * UPRIGHT * PIXEL_NM)

    def resolves(self, gap_nm: float) -> bool:
        half = gap_nm / (2 * PIXEL_NM * UPRIGHT)
        left, middle, right = np.interp(PAIRS[gap_nm] + np.array([-half, 0, half]), self.x, self.light)
        return bool(middle < DIP * (left + right) / 2)

    def finest_pair_nm(self) -> int | None:
        """Return the smallest gap that is resolved along with all wider ones."""
        return next((gap for i, gap in enumerate(GAPS_NM) if all(map(self.resolves, GAPS_NM[i:]))), None)

    def brightness(self) -> float:
        """Return how many times more light the bright line has than the faint one."""
        return float(self.near(BRIGHT).sum() / self.near(FAINT).sum())


def cells(image: np.ndarray, stated_nm: float | None) -> list[str]:
    across = Across.of(image, BASE.shape)
    stated = f"{stated_nm:.0f}" if stated_nm else "–"
    return [stated, f"{across.width_nm():.0f}", f"{across.finest_pair_nm() or 'none'}", f"{across.brightness():.1f}"]


def rows_of(name: str, setup: Acquisition) -> list[list[str]]:
    truth = simulate(setup, 0)
    found = localize(truth.movie, pixel_size=PIXEL_NM, correct_drift=False)
    missed = f"Table, {1 - len(found.molecules) / len(truth.molecules):.0%} missed"
    rows = [[name, missed, *cells(found.reconstruction, found.report.molecules.resolution_nm)]]
    for steps in (None, MORE_STEPS):
        sharp = found.sharpened(3, sharp_steps=steps, correct_drift=False).sharp
        summary = sharp.summary()
        rows.append(["", f"Sharp, {summary.steps} steps", *cells(sharp.mean(), summary.resolution_nm)])
    return rows


def main() -> None:
    given = options(__doc__)
    scenes = list(SCENES.items())[: 1 if given.quick else None]
    headings = ["Scene", "Picture", "Stated resolution", "A line's FWHM", "Finest pair", f"Brightness (true: {TIMES})"]
    print_table(headings, [row for name, setup in scenes for row in rows_of(name, setup)])


if __name__ == "__main__":
    main()
