"""One file at a time, under a name that the user chose, as the dock's Export buttons save them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from ...deconvolution.average import Averager
from ...errors import InputError
from ...progress import Progress
from ..atomic import check_targets, replacing, staged
from ..reading.report import write_report
from .products import Products

_FIGURE_FORMS = ("pdf", "png", "svg")


def export_psf(products: Products, path: Path, _: Progress, *, frame_sized: bool, ome: bool) -> None:
    with replacing(path, products.inputs) as partial:
        products.write_psf(partial, frame_sized=frame_sized, ome=ome)


def export_psf_map(products: Products, path: Path, _: Progress) -> None:
    with replacing(path, products.inputs) as partial:
        products.write_psf_map(partial)


def export_frames(products: Products, path: Path, progress: Progress) -> None:
    assert products.frames is not None
    with replacing(path, products.inputs) as partial:
        products.write_frames(partial, Averager(products.frames, progress, "Writing frames"))


def export_fista(products: Products, path: Path, progress: Progress) -> None:
    export_frames(replace(products, frames=products.fista_frames), path, progress)


def export_report(products: Products, path: Path, _: Progress) -> None:
    with replacing(path, products.inputs) as partial:
        write_report(partial, products.final_report())


def export_figure(products: Products, path: Path, _: Progress) -> None:
    form = path.suffix.lower().lstrip(".")
    if form not in _FIGURE_FORMS:
        raise InputError(f"A figure can't be saved as {path.name}. End its name with .pdf, .png or .svg.")
    with replacing(path, products.inputs) as partial:
        products.write_figure(partial, form)


def export(
    write: Callable[[Products, Path, Progress], None], products: Products, path: Path, progress: Progress
) -> None:
    """With one of the writers of `Products` that report progress."""
    with replacing(path, products.inputs) as partial:
        write(products, partial, progress)


def export_picasso(products: Products, path: Path, progress: Progress) -> None:
    info = path.with_suffix(".yaml")
    check_targets([path, info], products.inputs, overwrite=True)
    if info.exists() and not path.exists():  # the dialog didn't ask about it, and it may describe a movie
        raise InputError(f"{info} exists already, and Picasso needs that name. Choose another.")
    with staged(path.parent) as staging:
        products.write_picasso_table(staging.path_for(path), progress)
        products.write_picasso_info(staging.path_for(info), progress)


def export_reconstruction(products: Products, path: Path, _: Progress) -> None:
    with replacing(path, products.inputs) as partial:
        products.write_reconstruction(partial)
