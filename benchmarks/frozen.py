"""Freeze the outputs of many scenes, to show that a change to the code leaves the numbers as they were.

python -m benchmarks.frozen save before       # on the earlier code; add any real movies after the folder
python -m benchmarks.frozen save after
python -m benchmarks.frozen compare before after
"""

from __future__ import annotations

import argparse
import json
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import tifffile

from napari_blind_decon import deconvolve, load_molecules, localize, restore
from napari_blind_decon.simulate import Acquisition, Optics, circular_filaments, simulate
from napari_blind_decon.simulate.movie import SAMPLE_HELIX
from napari_blind_decon.simulate.still import Still, still
from napari_blind_decon.simulate.views import Views, film, side_by_side

FLAT = Acquisition(Optics(coma=0.6, astigmatism=0.3), frames=130, shape=(41, 53), density=0.4)
DEEP = Acquisition(Optics(aperture=1.2, coma=0.2, astigmatism=0.7), 200, (45, 57), 0.25, photons=4000, depth_nm=400)
UNEVEN = Acquisition(Optics(field_coma=0.6, field_astigmatism=0.6), 50, (128, 200), 0.25, filaments=False)
PAIR = Acquisition(Optics(coma=0.3), 130, (47, 58), 0.3, photons=5000)
DYES = Views(PAIR, Optics(wavelength_nm=720, astigmatism=0.2), (0.3, 0.7), signs=(-1, 1), degrees=-2, bend=0.5)
COLOURS = Views(replace(PAIR, shape=(64, 70), beads=5), Optics(wavelength_nm=580), (0, 1), signs=(1, -1))
BIPLANE = Views(replace(PAIR, optics=Optics(aperture=1.2), depth_nm=400), Optics(aperture=1.2), (0.5,), apart_nm=450)
STACK = Still(Optics(aperture=1.2, coma=0.2, sample_index=1.518), (20, 57, 70), radius=44, beyond=6)
PICTURE = Still(FLAT.optics, (1, 150, 171), radius=20)
WITH_Z = {"fit_z": True, "na": 1.2, "wavelength": 670, "immersion_index": 1.518, "sample_index": 1.518}
TURNED = {"shift_y": 0.3, "shift_x": -1.25, "shift_z": 120, "flip_z": True}

# The keys of report.json that hold sentences, or tell of the release and not of the movie.
NOT_COMPARED = {"format_version", "version", "reasons", "notices", "text", "findings", "corrections", "request"}


def scenes(folder: Path) -> dict[str, Callable[[], Any]]:
    """Return what makes each scene's result, by name. Some use the saved results of one before them."""
    run, find = (partial(step, pixel_size=100) for step in (deconvolve, localize))

    def movie(setup: Acquisition, seed: int = 0, **changes: Any) -> np.ndarray:
        return simulate(replace(setup, **changes), seed).movie

    def restored(setup: Still, psf: Any, **settings: Any) -> Any:
        return restore(np.squeeze(still(setup)[0]), psf, pixel_size=100, wavelength=670, **settings)

    return {
        "flat": lambda: run(movie(FLAT), fista="gaussian", sharpen=2, sharp_window=40, shift_x=0.4, flip=True),
        "part": lambda: find(movie(FLAT), frames="10:", rows="3:", columns="5:", shift_y=0.5, link=True),
        "paper": lambda: run(circular_filaments()[0], method="paper"),
        "noise": lambda: find(np.random.default_rng(0).poisson(50, (100, 40, 40)).astype(np.uint16)),
        "saved image": lambda: find(movie(FLAT, 1), psf=folder / "part/psf.tif"),
        "saved calibration": lambda: find(movie(FLAT, 1), psf=folder / "part", rows="4:"),
        "drift and beads": lambda: find(movie(FLAT, frames=500, beads=3, drift=(1.5, -1)), frames="20:"),
        "sharp with drift": lambda: run(movie(FLAT, frames=300, drift=(1.5, -1)), sharpen=2),
        "emccd and haze": lambda: find(movie(FLAT, emccd=True, gain=30, haze=2, structure=150)),
        "scmos": lambda: find(movie(FLAT, frames=300, scmos=True, hot_pixels=4, cosmic_rays=3), gain=2.0),
        "crowded": lambda: find(movie(FLAT, density=3)),
        "uneven": lambda: find(movie(UNEVEN), columns="8:", shift_x=0.3),
        "saved map": lambda: run(movie(UNEVEN, 1), psf=folder / "uneven/psf_map.tif", columns="20:"),
        "deep": lambda: find(movie(DEEP, frames=300, drift=(1, 1), creep_nm=200), **WITH_Z, **TURNED),
        "deep, later": lambda: run(movie(DEEP)).aligned(**TURNED).with_z(1.2, 670),
        "saved z": lambda: find(movie(DEEP, 1), psf=folder / "deep", shift_z=-50),
        "saved stack": lambda: find(movie(DEEP, 1), psf=folder / "deep/psf_3d.tif", flip_z=True),
        "reopened": lambda: load_molecules(folder / "deep").refined(correct_drift=False, link=True, filter_z="0:"),
        "helix": lambda: find(movie(SAMPLE_HELIX, frames=200), **WITH_Z | {"na": 1.3}),
        "dyes": lambda: find(side_by_side(film(DYES)[0], 1, gap=6, margin=14), views="top-bottom", shift_x=0.5),
        "colours": lambda: find(film(COLOURS, 2)[0], views="channels", shift_y=0.5),
        "saved colours": lambda: find(film(COLOURS, 3)[0], views="channels", psf=folder / "colours"),
        "biplane": lambda: find(film(BIPLANE)[0], views="channels", **WITH_Z, **TURNED),
        "stack, by a pupil": lambda: restored(STACK, folder / "deep, later", z_step=150),
        "stack, by a TIFF": lambda: restored(STACK, folder / "deep/psf_3d.tif", z_step=150),
        "stack, in theory": lambda: restored(STACK, None, z_step=150, na=1.2),
        "picture": lambda: restored(PICTURE, folder / "part"),
        "picture, by a TIFF": lambda: restored(PICTURE, folder / "part/psf.tif"),
    }


def save(folder: Path, movies: list[Path], only: list[str]) -> None:
    real = {f"real {path.stem}": partial(localize, path, pixel_size=100) for path in movies}
    for name, make in (scenes(folder) | real).items():
        if not only or name in only:
            print(name, flush=True)
            make().save(folder / name, overwrite=True)


def values_in(path: Path) -> Iterator[tuple[str, Any]]:
    """Yield what a saved file holds, by name. calibration.h5 is tested by the scenes that apply it."""
    if path.suffix == ".tif":
        yield "", tifffile.imread(path)
    elif path.suffix == ".csv":
        yield "", np.genfromtxt(path, delimiter=",", skip_header=1, ndmin=2)
    elif path.name == "fitted.h5":
        with h5py.File(path) as file:
            rows = file["molecules"][()]
        yield from ((name, rows[name]) for name in rows.dtype.names)
    elif path.suffix == ".json":
        report = json.loads(path.read_text("utf-8"))
        report["grounds"] = sorted(f"{ground['about']}: {ground['code']}" for ground in report["grounds"])
        report["files"] = sorted(report["files"])
        yield from _leaves("", report)


def _leaves(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if not isinstance(value, dict):
        yield name, value
        return
    for key in value.keys() - NOT_COMPARED:
        yield from _leaves(f"{name}.{key}", value[key])


def difference(before: Any, after: Any) -> str | None:
    """Return how two values differ, or None where they agree but for rounding."""
    try:
        first, second = (np.array(each, float) for each in (before, after))
    except (TypeError, ValueError):
        return None if before == after else f"{before!r} became {after!r}"
    if first.shape != second.shape:
        return f"the shape {first.shape} became {second.shape}"
    if np.allclose(first, second, rtol=1e-6, atol=1e-6 * np.abs(np.nan_to_num(first)).max(initial=0), equal_nan=True):
        return None
    return f"{before} became {after}" if not first.ndim else f"by up to {np.nanmax(np.abs(first - second)):.3g}"


def compare(before: Path, after: Path) -> int:
    """Print each difference in the scenes that `after` has, and return their number."""
    found = []
    for scene in sorted(after.iterdir()):
        for path in sorted((before / scene.name).iterdir()):
            now = dict(values_in(scene / path.name)) if (scene / path.name).exists() else {}
            for name, value in values_in(path):
                if change := difference(value, now[name]) if name in now else "is gone":
                    found.append(f"{scene.name}/{path.name} {name}: {change}")
    print(*found, f"{len(found)} differences", sep="\n")
    return len(found)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("action", choices=["save", "compare"])
    parser.add_argument("folder", type=Path)
    parser.add_argument("others", type=Path, nargs="*", help="real movies to save too, or the folder to compare")
    parser.add_argument("--only", nargs="*", default=[], help="the scenes to save")
    options = parser.parse_args()
    if options.action == "save":
        save(options.folder, options.others, options.only)
    else:
        sys.exit(compare(options.folder, *options.others) > 0)


if __name__ == "__main__":
    main()
