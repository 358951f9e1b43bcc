"""Molecules found, and the time taken, beside Picasso's Gaussian and spline fits; and our files in other programs."""

from __future__ import annotations

import tempfile
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from napari_blind_decon import localize
from napari_blind_decon.simulate import Acquisition, Optics, Simulation, simulate
from napari_blind_decon.simulate.optics import MEDIUM_INDEX, spot_images

from .common import SEEDS, best_time, options, print_table, spread
from .matching import rows_of, score, true_rows
from .sides import Call, best_setting, rival

BASE = Acquisition(Optics(coma=0.25), frames=400)
SCENES = {
    "Flat, 0.3/µm²": replace(BASE, filaments=False),
    "Flat, 2/µm²": replace(BASE, density=2, frames=150),
    "Flat, 300 photons": replace(BASE, photons=300, filaments=False),
    "Thick, ±350 nm": replace(BASE, optics=Optics(coma=0.25, spherical=0.15), depth_nm=350),
    "Wide and uneven": Acquisition(Optics(field_coma=0.6, field_astigmatism=0.6), 40, (256, 256), 0.25),
    "Haze of 1.5 far molecules for each": replace(BASE, haze=1.5, frames=200),
    "A glow, and a wobbling beam": replace(BASE, glow=60, wobble=200, frames=200),
    "sCMOS, 700 photons": replace(BASE, scmos=True, photons=700, background=5),
    "Astigmatic, ±400 nm": replace(BASE, optics=Optics(aperture=1.2, coma=0.2, astigmatism=0.7), depth_nm=400),
}
RANGES = {
    "box": (3, 5, 7, 9, 11, 13),
    "gradient": (25, 50, 100, 160, 250, 400, 600, 900, 1400, 2200, 3500),
    "blur": (0, 0.7, 1.1, 1.6, 2.4),
}
SPLINE_RANGES = RANGES | {"box": RANGES["box"][:5], "gradient": RANGES["gradient"][5:]}


def bead_scan(optics: Optics) -> np.ndarray:
    """Nine bright point-like beads, with the molecules' own PSF: kinder than any real calibration."""
    z_nm = np.arange(700, -701, -20.0)
    image = spot_images(optics, np.zeros((len(z_nm), 2)), z_nm, np.zeros((len(z_nm), 2)))
    light = np.tile(np.pad(image, ((0, 0), (3, 3), (3, 3))), (1, 3, 3))
    return (100 + 2 * np.random.default_rng(0).poisson(3e5 * light + 10)).astype(np.uint16)


def row(name: str, method: str, scores: list[tuple[float, ...]], has_z: bool, time: float) -> list[str]:
    jaccard, lateral, axial = np.transpose(scores)
    return [
        name,
        method,
        spread(jaccard, 2),
        spread(100 * lateral, 0),
        spread(axial, 0) if has_z else "–",
        f"{time:.2f}",
    ]


def efficiency(jaccard: float, lateral: float, axial: float, has_z: bool) -> float:
    """A percent of the Jaccard index counts as much as 1 nm sideways, or 2 nm in z."""
    return -float(np.linalg.norm([100 - 100 * jaccard, 100 * lateral, axial / 2 if has_z else 0]))


def picassos_best(
    picasso: Call, truths: list[Simulation], folder: Path, ranges: dict, beads: str = "", ours: bool = False
) -> tuple[list[tuple[float, ...]], float]:
    """Its scores and its seconds, at the settings that give the first seed the best efficiency."""

    def arguments(seed: int, *setting: float) -> tuple:
        return str(folder / f"{seed}.npy"), *setting, beads, str(folder / str(seed) / "psf_spline.hdf5") * ours

    def scored(seed: int, *setting: float) -> tuple[float, ...]:
        found = picasso("locate", *arguments(seed, *setting))
        return score(found, true_rows(truths[seed]), truths[seed].movie.shape[1:])

    best = best_setting(lambda *setting: efficiency(*scored(0, *setting), has_z=bool(beads or ours)), ranges, 2)
    return [scored(seed, *best) for seed in range(len(truths))], picasso("seconds_to_locate", *arguments(0, *best))


def check_table(picasso: Call, folder: Path, table: np.ndarray) -> None:
    ours = rows_of(table)
    inside = np.all(ours[:, 1:3] > 0, axis=1)  # Picasso's own table can't be negative
    for name, rows in picasso("tables", str(folder)).items():
        np.testing.assert_allclose(rows[inside], ours[inside, : rows.shape[1]], atol=0.011, err_msg=name)
        print(f"  {name} gives every row its frame and place")


def check_calibration(picasso: Call, folder: Path, table: np.ndarray) -> None:
    theirs = picasso("locate", str(folder / "0.npy"), 11, 600, 1.1, "", str(folder / "0" / "psf_spline.hdf5"))[:500]
    nearest = np.linalg.norm((theirs[:, None, :3] - rows_of(table)[:, :3]) * [100, 1, 1], axis=2).argmin(axis=1)
    difference = np.median(np.abs(theirs[:, 3] - table["z"][nearest]))
    print(f"  With our calibration, Picasso's z is a median {difference:.0f} nm from ours")
    assert difference < 25


def compare(name: str, setup: Acquisition, seeds: range, picasso: Call | None, folder: Path) -> list[list[str]]:
    optics, has_z, truths = setup.optics, name.startswith("Astigmatic"), [simulate(setup, seed) for seed in seeds]
    in_3d = {"fit_z": True, "na": optics.aperture, "wavelength": optics.wavelength_nm, "sample_index": MEDIUM_INDEX}
    ours = partial(localize, pixel_size=100, **in_3d if has_z else {})
    found = [ours(truth.movie) for truth in truths]
    scores = [score(rows_of(f.molecules), true_rows(t), setup.shape) for f, t in zip(found, truths, strict=True)]
    rows, unit = [row(name, "Ours", scores, has_z, 1)], best_time(lambda: ours(truths[0].movie), 1)
    print(f"{name}: {', '.join(each.report.verdict for each in found)}")
    if picasso is None:
        return rows
    for seed, truth in enumerate(truths):
        np.save(folder / f"{seed}.npy", truth.movie)
        found[seed].save(folder / str(seed), overwrite=True)
    scores, seconds = picassos_best(picasso, truths, folder, RANGES)
    rows.append(row("", "Picasso, Gaussian", scores, False, seconds / unit))
    check_table(picasso, folder / "0", found[0].molecules)
    if has_z:
        check_calibration(picasso, folder, found[0].molecules)
        np.save(folder / "beads.npy", bead_scan(optics))
        for method, model in (("beads", {"beads": str(folder / "beads.npy")}), ("our calibration", {"ours": True})):
            scores, seconds = picassos_best(picasso, truths, folder, SPLINE_RANGES, **model)
            rows.append(row("", f"Picasso, spline from {method}", scores, True, seconds / unit))
    return rows


def main() -> None:
    given = options(__doc__, picasso_python="the Python of an environment that has picassosr and locan")
    scenes = {"Astigmatic": replace([*SCENES.values()][-1], frames=150)} if given.quick else SCENES
    with (
        rival(given.picasso_python, "picasso_side") if given.picasso_python else nullcontext() as picasso,
        tempfile.TemporaryDirectory() as folder,
    ):
        seeds = SEEDS[: 1 if given.quick else None]
        rows = [line for scene in scenes.items() for line in compare(*scene, seeds, picasso, Path(folder))]
    print_table(["Scene", "Method", "Jaccard", "RMS in xy (nm)", "RMS in z (nm)", "Time / ours"], rows)


if __name__ == "__main__":
    main()
