"""Error and time beside other methods, on simulated movies. The rivals' settings are chosen with the truth."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from napari_blind_decon import deconvolve
from napari_blind_decon.fitting.fit import Molecules, render
from napari_blind_decon.fitting.spot import Spot
from napari_blind_decon.model.images.measures import psf_error
from napari_blind_decon.model.images.supplied import gaussian_psf
from napari_blind_decon.model.psf import Psf
from napari_blind_decon.simulate import Acquisition, Optics, Simulation, simulate

from . import rivals
from .common import options, print_table, processes, timed

BASE = Acquisition(Optics(coma=0.5, astigmatism=0.3), frames=200)
SWEEPS = {
    "density": ("Lit molecules per µm²", (0.02, 0.1, 0.3, 1, 3)),
    "photons": ("Photons per molecule and frame", (150, 300, 1000, 3000, 10_000)),
    "frames": ("Frames", (5, 20, 60, 200, 500)),
}
TOGETHER = {
    "Still": {},
    "Bleaching to 5%": {"bleaching": 3},
    "Flicker of 15%": {"flicker": 0.15},
    "Drift of 3.6 px": {"drift": (3, -2)},
    "All three": {"bleaching": 3, "flicker": 0.15, "drift": (3, -2)},
}
# Each gives its (PSF, frames) for every setting, with None for what it doesn't produce.
METHODS: dict[str, Callable[[Simulation], list]] = {
    "napari-blind-decon": lambda truth: [((result := deconvolve(truth.movie)).psf, np.asarray(result.frames))],
    "The paper's loop": lambda truth: [rivals.papers_loop(truth.movie)],
    "Median of isolated spots": lambda truth: [(psf, None) for psf in rivals.median_of_spots(truth.movie)],
    "Blind Richardson–Lucy": lambda truth: list(rivals.blind_richardson_lucy(truth.movie, BASE.offset)),
    "Richardson–Lucy, true PSF": lambda t: [(None, x) for x in rivals.richardson_lucy(t.movie, t.psf, BASE.offset)],
}
BLIND = list(METHODS)[:4]


def frame_error(frames: np.ndarray, truth: Simulation) -> float:
    """√(1 − r²) against the molecules drawn with σ = 0.7 px, away from the edges and without the time average."""
    spot, rows = Spot.of(Psf.rigid(gaussian_psf(0.7 * 2.3548))), truth.molecules
    ideal = render(Molecules(rows[:, 0].astype(int), rows[:, 1:]), spot, frames.shape)
    r = np.corrcoef([(stack - stack.mean(axis=0))[:, 4:-4, 4:-4].ravel() for stack in (frames, ideal)])[0, 1]
    return float(np.sqrt(1 - max(r, 0) ** 2))


def best_psf_error(answers: list, truth: Simulation) -> float:
    return min((psf_error(psf, truth.psf) for psf, _ in answers if psf is not None), default=np.nan)


def psf_errors(setup: Acquisition, seed: int) -> list[float]:
    truth = simulate(setup, seed)
    # The loop's error is the same at any length, and its time is not.
    short = replace(truth, movie=truth.movie[:60])
    return [best_psf_error(METHODS[name](short if "loop" in name else truth), truth) for name in BLIND]


def own_error(setup: Acquisition, seed: int) -> float:
    truth = simulate(setup, seed)
    return psf_error(deconvolve(truth.movie).psf, truth.psf)


def on_one_movie(setup: Acquisition) -> None:
    truth, rows, unit = simulate(setup, 0), [], None
    deconvolve(truth.movie)  # loads the compiled code
    for name, method in METHODS.items():
        answers, seconds = timed(lambda method=method: method(truth))
        unit = unit or seconds
        frames = min((frame_error(x, truth) for _, x in answers if x is not None), default=np.nan)
        figures = (f"{best_psf_error(answers, truth):.3f}", f"{frames:.2f}", f"{seconds / unit:.1f}")
        rows.append([name, *(figure.replace("nan", "–") for figure in figures)])
    rows.append(["The raw frames", "–", f"{frame_error(truth.movie, truth):.2f}", "–"])
    print_table(["Method", "PSF error", "Frame error", "Time / ours"], rows)


def sweeps(out: Path, seeds: range, quick: bool) -> None:
    figure = Figure(figsize=(11, 3.4), layout="constrained")
    with processes() as pool:
        for axes, (field, (label, values)) in zip(figure.subplots(1, 3, sharey=True), SWEEPS.items(), strict=True):
            values = values[:1] if quick else values
            base = replace(BASE, frames=10) if quick else BASE
            jobs = [[pool.submit(psf_errors, replace(base, **{field: v}), seed) for seed in seeds] for v in values]
            errors = np.nan_to_num([[job.result() for job in row] for row in jobs], nan=1.0)
            for name, runs in zip(BLIND, np.moveaxis(errors, 2, 0), strict=True):
                axes.loglog(values, np.median(runs, axis=1), "o-", label=name, markersize=4)
                axes.fill_between(values, runs.min(axis=1), runs.max(axis=1), alpha=0.2)
            axes.set(xlabel=label)
            print_table([label, *values], [[n, *np.median(errors, axis=1)[:, i].round(3)] for i, n in enumerate(BLIND)])
        setups = [replace(base, frames=10 if quick else 400, structure=400, **changes) for changes in TOGETHER.values()]
        means = [np.mean(list(pool.map(own_error, [setup] * len(seeds), seeds))) for setup in setups]
    print_table(
        ["Beside a bright ring", *TOGETHER],
        [["PSF error", *np.round(means, 4)], ["Against still", *np.round(means / means[0], 2)]],
    )
    figure.axes[0].set_ylabel("PSF error")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False)
    figure.savefig(out / "comparison.png", dpi=90)


def main() -> None:
    given = options(__doc__)
    on_one_movie(replace(BASE, frames=20) if given.quick else BASE)
    sweeps(given.out, range(1 if given.quick else 3), given.quick)


if __name__ == "__main__":
    main()
