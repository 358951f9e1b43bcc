"""Blinks fitted over all their frames, beside Picasso with its own linking; and their cost beside another checkout."""

from __future__ import annotations

import tempfile
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_blind_decon import localize
from napari_blind_decon.simulate import Acquisition, Optics, Simulation, simulate
from napari_blind_decon.simulate.optics import MEDIUM_INDEX

from .common import SEEDS, options, print_table
from .learning import seconds
from .matching import frames_of, rows_of, score, true_rows
from .molecules import RANGES, efficiency, row
from .sides import Call, best_setting, rival

BASE = Acquisition(Optics(coma=0.25), frames=200, shape=(48, 48), on_frames=4)
LENS = Optics(aperture=1.2, coma=0.2, astigmatism=0.7)
SCENES = {
    "0.3/µm²": BASE,
    "2/µm²": replace(BASE, density=2),
    "200 photons, for 8 frames": replace(BASE, photons=200, on_frames=8, frames=400),
    "1/µm², for 20 frames": replace(BASE, density=1, photons=1500, background=100, on_frames=20, frames=400),
    "Astigmatic, 0.8/µm²": replace(BASE, optics=LENS, density=0.8, depth_nm=400, photons=5000),
}
LINKING = {"reach": (0.05, 0.1, 0.2, 0.35, 0.5, 0.8, 1.2, 1.8, 2.6), "dark": (0, 1, 2, 3, 5)}
LONG = Acquisition(Optics(coma=0.4), 500, (256, 256))


def picassos_best(picasso: Call, truths: list[Simulation], folder: Path, has_z: bool) -> list[tuple[float, ...]]:
    """Its scores at the settings, those of linking too, that give the first seed the best efficiency."""

    def scored(seed: int, *setting: float) -> tuple[float, ...]:
        calibration = str(folder / str(seed) / "psf_spline.hdf5") * has_z
        found = picasso("linked", str(folder / f"{seed}.npy"), *setting, calibration)
        return score(found, true_rows(truths[seed]), truths[seed].movie.shape[1:])

    best = best_setting(lambda *setting: efficiency(*scored(0, *setting), has_z), RANGES | LINKING, 2)
    return [scored(seed, *best) for seed in range(len(truths))]


def compare(name: str, setup: Acquisition, seeds: range, picasso: Call | None, folder: Path) -> list[list[str]]:
    has_z, truths = bool(setup.depth_nm), [simulate(setup, seed) for seed in seeds]
    in_3d = {"fit_z": True, "na": LENS.aperture, "wavelength": LENS.wavelength_nm, "sample_index": MEDIUM_INDEX}
    found = [localize(truth.movie, pixel_size=100, **in_3d if has_z else {}) for truth in truths]
    tables = {
        "Ours, by frame": [rows_of(each.molecules) for each in found],
        "Ours, by blink": [frames_of(each.refined(link=True).molecules) for each in found],
    }
    scores = {
        method: [score(rows, true_rows(truth), setup.shape) for rows, truth in zip(own, truths, strict=True)]
        for method, own in tables.items()
    }
    if picasso is not None:
        for seed, truth in enumerate(truths):
            np.save(folder / f"{seed}.npy", truth.movie)
            found[seed].save(folder / str(seed), overwrite=True)
        scores["Picasso, linked"] = picassos_best(picasso, truths, folder, has_z)
    return [row(name * (n == 0), *each, has_z, 0)[:-1] for n, each in enumerate(scores.items())]


def cost(other: Path, out: Path, frames: int) -> None:
    np.save(path := out / "timed.npy", np.tile(simulate(LONG).movie, (frames // LONG.frames, 1, 1)))
    checkouts = other, Path(__file__).parent.parent
    theirs, ours = (seconds(checkout, path, {"pixel_size": 100}, 2, "localize") for checkout in checkouts)
    print(f"{frames:,} frames of 256 × 256 take {ours:.1f} s, which is {ours / theirs:.2f} times the other checkout's")


def main() -> None:
    given = options(
        __doc__,
        picasso_python="the Python of an environment that has picassosr and locan",
        other="another checkout's folder, to time a long movie beside it and do nothing else",
    )
    if given.other:
        cost(Path(given.other), given.out, LONG.frames * (1 if given.quick else 4))
        return
    scenes, seeds = (dict([*SCENES.items()][:1]), SEEDS[:1]) if given.quick else (SCENES, SEEDS)
    rows = []
    with rival(given.picasso_python, "picasso_side") if given.picasso_python else nullcontext() as picasso:
        for scene in scenes.items():
            with tempfile.TemporaryDirectory() as folder:
                rows += compare(*scene, seeds, picasso, Path(folder))
    print_table(["Scene", "Method", "Jaccard", "RMS in xy (nm)", "RMS in z (nm)"], rows)


if __name__ == "__main__":
    main()
