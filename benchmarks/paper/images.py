"""The paper's two experiments on images."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from skimage import data, transform

from napari_blind_decon import align_to_truth, deconvolve, filter_accuracy, solve_msbd
from napari_blind_decon.model.images.measures import psf_error, resized
from napari_blind_decon.simulate import FINE, Optics, circular_filaments, optical_psf
from napari_blind_decon.solvers.fista import fista

from ..common import print_table
from .trials import GOOD_FILTER, bernoulli_rademacher, convolve


def _show(figure: Figure, rows: int, columns: int, images: dict[str, np.ndarray]) -> None:
    for place, (title, image) in enumerate(images.items(), 1):
        axes = figure.add_subplot(rows, columns, place, xticks=[], yticks=[])
        axes.imshow(image, cmap="gray")
        axes.set_title(title, size=9)


def image_deconvolution(out: Path, seeds: int) -> None:
    """VI-C."""
    image = transform.resize(data.camera(), (64, 64), anti_aliasing=True)
    figure, rows, curves = Figure(figsize=(11, 2.4), layout="constrained"), [], []
    for seed in range(seeds):
        rng = np.random.default_rng(seed)
        y = convolve(bernoulli_rademacher((256, 64, 64), 0.01, rng), image).astype(np.float32)
        solution = solve_msbd(y, 0.01, 0.05, 0, rng)
        curves.append([filter_accuracy(solution, image)])
        for _ in range(120):
            solution = solve_msbd(y, 0.01, 0.05, 1, start=solution.point)
            curves[-1].append(filter_accuracy(solution, image))
        rows.append(
            [seed, np.argmax(np.array(curves[-1]) > GOOD_FILTER), f"{curves[-1][100]:.4f}", f"{curves[-1][-1]:.4f}"]
        )
    aligned = align_to_truth(solution, image)[0]
    _show(
        figure, 1, 5, {"True image": image, "One observation": y[0], "Recovered": solution.kernel, "Aligned": aligned}
    )
    figure.add_subplot(1, 5, 5, xlabel="Iteration", ylabel="Accuracy").plot(np.transpose(curves))
    figure.savefig(out / "paper_image.png", dpi=90)
    print_table(["VI-C seed", "First iteration over 0.95", "Accuracy at 100", "at 120"], rows)


def microscopy(out: Path, frames: int) -> None:
    """VI-F. FISTA's miscalibrated PSF is the same microscope's without its aberrations."""
    movie, psf, truth = circular_filaments(frames)
    blind = deconvolve(movie, method="paper")
    ideal = resized(optical_psf(Optics(pixel_nm=200))[::FINE, ::FINE], psf.shape)

    def non_blind(kernel: np.ndarray) -> np.ndarray:
        # Our FISTA doesn't wrap around, so the frames bring their own periodic margin.
        wrapped = np.pad(movie, ((0, 0), (8, 8), (8, 8)), mode="wrap")
        return fista(wrapped, resized(kernel, (31, 31)), 0.002 * movie.max(), 200)[0][:, 8:-8, 8:-8]

    def error(estimate: np.ndarray) -> float:
        cosine = np.vdot(estimate, truth) / np.linalg.norm(estimate) / np.linalg.norm(truth)
        return float(np.sqrt(max(0, 1 - float(cosine) ** 2)))

    methods = {
        "Blind (MGD)": (blind.psf, np.asarray(blind.frames)),
        "FISTA, miscalibrated PSF": (ideal, non_blind(ideal)),
        "FISTA, true PSF": (psf, non_blind(psf)),
    }
    rows = [[name, f"{psf_error(kernel, psf):.4f}", f"{error(found):.4f}"] for name, (kernel, found) in methods.items()]
    print_table(["VI-F", "PSF error", "Error of the frames"], rows)
    columns = {"Truth": (psf, truth), "Observed": (psf, movie), **dict(list(methods.items())[:2])}
    figure = Figure(figsize=(9, 7), layout="constrained")
    pictures = {
        **{f"{name}: a frame": np.sqrt(np.abs(stack[0])) for name, (_, stack) in columns.items()},
        **{f"{name}: average": stack.mean(axis=0) for name, (_, stack) in columns.items()},
        **{f"{name}: PSF": np.sqrt(np.abs(resized(kernel, (15, 15)))) for name, (kernel, _) in columns.items()},
    }
    _show(figure, 3, 4, pictures)
    figure.savefig(out / "paper_microscopy.png", dpi=90)
