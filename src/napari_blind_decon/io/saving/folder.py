"""A result's folder: which files go in it, and what happens to those of an earlier run."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial
from itertools import count
from pathlib import Path

from ...deconvolution.average import Averager
from ...errors import InputError
from ...parallel import Mapper, thread_map
from ...progress import Progress
from ...report import Report
from ...settings import Settings
from ...stack import LazyStack
from ..atomic import Staging, check_targets, finish_renames, staged
from ..reading.calibration import CALIBRATION
from ..reading.report import load_report, write_report
from .fitted import FITTED
from .products import Products
from .tiffs import write_image

REPORT, FIGURE, PSF_MAP = "report.json", "figure.pdf", "psf_map.tif"
Writer = Callable[[Path], object]


@dataclass(frozen=True)
class Outputs:
    """Which files to write, and how."""

    psf_only: bool = False
    overwrite: bool = False
    frame_sized_psf: bool = False
    ome: bool = False
    figure: bool = False
    sharp_frames: bool = False

    def check(self, settings: Settings) -> None:
        if settings.sharpen is None and self.sharp_frames:
            raise InputError("There are no sharp frames to write. Ask for them first (--sharpen N, or sharpen=N).")

    def names(self, parts: Collection[str]) -> list[str]:
        """For a result with these `Products.parts`. Stacks come before their averages, which they leave finished."""
        files = {
            "psf_map": [PSF_MAP],
            "second": ["psf_second.tif"],
            "psf_3d": ["psf_3d.tif", "psf_spline.hdf5"],
            "frames": ["frames.tif", "mean.tif"] * (not self.psf_only),
            "fista": ["fista_frames.tif", "fista_mean.tif"] * (not self.psf_only),
            "windows": ["sharp_windows.tif"],
            "sharp": [*["sharp_frames.tif"] * self.sharp_frames, "sharp_mean.tif", "sharp_error.tif"],
            "molecules": ["molecules.csv", "molecules.hdf5", "molecules.yaml", "reconstruction.tif", FITTED],
            "depth_image": ["reconstruction_z.tif"],
            "calibration": [CALIBRATION],
        }
        optional = [name for part, names in files.items() if part in parts for name in names]
        return [*["psf.tif"] * ("no psf" not in parts), *optional, *[FIGURE] * self.figure, REPORT]


def check_folder(
    folder: Path, names: list[str], movie: LazyStack | None, inputs: Collection[Path], overwrite: bool
) -> None:
    """Refuse a folder where writing would lose something."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, but results go in a folder. Choose another name.")
    if movie is not None and movie.path and movie.path.is_dir() and folder.is_dir() and folder.samefile(movie.path):
        raise InputError(f"{folder} is the movie itself, and results there would be read as frames. Choose another.")
    finish_renames(folder)
    check_targets([folder / name for name in names], inputs, overwrite=overwrite)


def save_folder(
    products: Products, folder: Path, outputs: Outputs, progress: Progress, mapper: Mapper = thread_map
) -> list[Path]:
    """The report comes last, so it vouches for the files that it lists. A failed PSF is never written."""
    names = [REPORT] if products.report.verdict == "failed" else outputs.names(products.parts())
    check_folder(folder, names, products.movie, products.inputs, outputs.overwrite)
    writers = _writers(products, outputs, progress, mapper)
    writers[REPORT] = lambda path: write_report(path, products.final_report().changed(files=tuple(names[:-1])))
    with staged(folder) as staging:
        for name in names:
            writers[name](staging.path_for(folder / name))
        set_earlier_aside(staging, folder, names, products.inputs, outputs.overwrite)
    return [folder / name for name in names]


def set_earlier_aside(
    staging: Staging, folder: Path, names: list[str], inputs: Collection[Path], overwrite: bool
) -> None:
    """An earlier run's other files would pass for this one's, so they go, with the report that describes them."""
    check_targets([folder / name for name in names], inputs, overwrite=overwrite)  # another run's, since the start
    if outdated := _outdated(folder, names, inputs):
        staging.set_aside = {path: _unused_name(path) for path in (folder / REPORT, *outdated)}


def as_returned(paths: list[Path]) -> list[Path]:
    """Programs unpack what `save` returns, so files that came with format 4 or later are listed in the report alone."""
    return [path for path in paths if path.name not in (CALIBRATION, FITTED)]


def _writers(products: Products, outputs: Outputs, progress: Progress, mapper: Mapper) -> dict[str, Writer]:
    """By file name. A stack's mean is ready once its frames are written."""
    averages: dict[str, Averager] = {}

    def write_mean(averager: Averager, path: Path) -> None:
        write_image(path, averager.mean(), products.pixel_size)

    def write_figure(path: Path) -> None:
        means = {title: averager.mean() for title, averager in averages.items()}
        replace(products, averages={**products.averages, **means}).write_figure(path, "pdf")

    writers: dict[str, Writer] = {
        "psf.tif": partial(products.write_psf, frame_sized=outputs.frame_sized_psf, ome=outputs.ome),
        PSF_MAP: products.write_psf_map,
        "psf_second.tif": partial(products.write_second_psf, _=progress),
        "psf_3d.tif": partial(products.write_psf_3d, _=progress),
        CALIBRATION: partial(products.write_calibration, _=progress),
        "psf_spline.hdf5": partial(products.write_spline, _=progress),
        "reconstruction_z.tif": partial(products.write_depth_image, _=progress),
        "molecules.csv": partial(products.write_table, progress=progress),
        FITTED: partial(products.write_fitted, progress=progress),
        "molecules.hdf5": partial(products.write_picasso_table, progress=progress),
        "molecules.yaml": partial(products.write_picasso_info, _=progress),
        "reconstruction.tif": products.write_reconstruction,
        "sharp_frames.tif": partial(products.write_sharp_frames, progress=progress, mapper=mapper),
        "sharp_windows.tif": partial(products.write_sharp_windows, progress=progress, mapper=mapper),
        "sharp_mean.tif": partial(products.write_sharp_mean, progress=progress, mapper=mapper),
        "sharp_error.tif": partial(products.write_sharp_error, progress=progress, mapper=mapper),
        FIGURE: write_figure,
    }
    for prefix, frames, title, stage in (
        ("", products.frames, "Deconvolved average", "Writing frames"),
        ("fista_", products.fista_frames, "FISTA average", "Running FISTA"),
    ):
        if frames is not None and not outputs.psf_only:
            averages[title] = Averager(frames, progress, stage, mapper)
            writers[f"{prefix}frames.tif"] = partial(products.write_frames, averager=averages[title])
            writers[f"{prefix}mean.tif"] = partial(write_mean, averages[title])
    return writers


def unused_folder(parent: Path, name: str) -> Path:
    """`parent` if it is empty, or else a folder in it that doesn't exist yet."""
    if not parent.is_dir() or all(path.name.startswith(".") for path in parent.iterdir()):
        return parent
    names = (f"{name}_{number}" if number > 1 else name for number in count(1))
    return next(parent / name for name in names if not (parent / name).exists())


def _outdated(folder: Path, names: list[str], inputs: Collection[Path]) -> list[Path]:
    """An earlier run's files that this one doesn't replace."""
    try:
        earlier: Report = load_report(folder / REPORT)
    except InputError:
        return []
    paths = [folder / name for name in earlier.files if name not in names and Path(name).name == name]
    return [p for p in paths if p.is_file() and not any(source.exists() and p.samefile(source) for source in inputs)]


def _unused_name(path: Path) -> Path:
    number = 1
    while (candidate := path.with_name(f"{path.stem}.earlier{number}{path.suffix}")).exists():
        number += 1
    return candidate
