"""Rerun section VI of the paper, and draw its figures."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..common import options, print_table, processes
from . import images, trials

NOISES = {"clean": 0.0, "40 dB": 0.01, "20 dB": 0.1}
LINEAR_METHODS = ("MGD", "Subspace", "Sparse subspace")


@dataclass(frozen=True)
class Runner:
    pool: Executor
    out: Path
    quick: bool

    def rates(
        self, trial: Callable[..., Any], counts: Sequence[int], name: str, values: Sequence[float], repeats: int
    ) -> Grid:
        """Success rates over channel counts and one other parameter."""
        if self.quick:
            counts, values, repeats = counts[:: len(counts) - 1], values[:1], 1
        cells = [(row, column) for row in range(len(counts)) for column in range(len(values))]
        jobs = [
            self.pool.submit(
                trials.success_rate, partial(trial, channels=counts[r], **{name: values[c]}), (r, c), repeats
            )
            for r, c in cells
        ]
        rates = np.array([job.result() for job in jobs]).reshape(len(counts), len(values), -1)
        return Grid(counts, name, values, rates)


@dataclass(frozen=True)
class Grid:
    counts: Sequence[int]
    name: str
    values: Sequence[float]
    rates: np.ndarray  # (count, value, method)

    def draw(self, axes: Axes, title: str, method: int = 0) -> None:
        axes.imshow(self.rates[..., method], cmap="gray", vmin=0, vmax=1, origin="lower", aspect="auto")
        axes.set_xticks(range(len(self.values)), [f"{value:g}" for value in self.values], size=7)
        axes.set_yticks(range(len(self.counts)), self.counts, size=7)
        axes.set(xlabel={"theta": "θ", "kappa": "κ"}.get(self.name, self.name), ylabel="N", title=title)

    def needed(self) -> list[object]:
        """For each value, the fewest channels with which at least half of the trials succeed."""
        return [self.counts[np.argmax(good)] if good.any() else "–" for good in (self.rates[..., 0] >= 0.5).T]


def perturbation(runner: Runner) -> None:
    seeds = range(2 if runner.quick else 100)
    figure, rows = Figure(figsize=(5, 3), layout="constrained"), []
    axes = figure.add_subplot(xlabel="Iteration", ylabel="Success rate", title="VI-A")
    for name in trials.PERTURBATIONS:
        successes = np.sum(list(runner.pool.map(partial(trials.perturbed, name), seeds)), axis=0)
        axes.plot(trials.CHECKPOINTS, successes / len(seeds), "o-", label=name)
        rows.append([name, *successes])
    axes.legend(frameon=False)
    figure.savefig(runner.out / "paper_perturbation.png", dpi=90)
    print_table([f"VI-A, successes of {len(seeds)} by iteration", *trials.CHECKPOINTS], rows)


def phase_transitions(runner: Runner) -> None:
    counts = range(32, 257, 32)
    sweeps = {"n": counts, "theta": np.arange(1, 9) / 50, "kappa": [2**k for k in range(8)]}
    figure = Figure(figsize=(10, 8), layout="constrained")
    for row, (name, values) in zip(figure.subplots(3, 3), sweeps.items(), strict=True):
        grids = {
            label: runner.rates(partial(trials.synthetic, noise=s), counts, name, values, 20)
            for label, s in NOISES.items()
        }
        for axes, (label, grid) in zip(row, grids.items(), strict=True):
            grid.draw(axes, label)
        header = [f"VI-B, N needed for {name} =", *(f"{value:g}" for value in grid.values)]
        print_table(header, [[label, *grid.needed()] for label, grid in grids.items()])
        if name == "n":
            print(f"Clean, largest n: rates {grids['clean'].rates[[0, -1], -1, 0]} at N = 32 and 256\n")
    figure.savefig(runner.out / "paper_transitions.png", dpi=80)


def complex_channels(runner: Runner) -> None:
    grid = runner.rates(trials.jointly_sparse, range(16, 129, 16), "s", range(2, 17, 2), 40)
    figure = Figure(figsize=(3.6, 3), layout="constrained")
    grid.draw(figure.add_subplot(), "VI-D")
    figure.savefig(runner.out / "paper_complex.png", dpi=90)
    print_table(["VI-D, N =", *grid.counts], [[f"Success rate, s = {grid.values[-1]}", *grid.rates[:, -1, 0].round(2)]])


def linear_convolution(runner: Runner) -> None:
    counts, sparsities = (8, 16, 24, 32), (4, 8, 12, 16)
    grids = {
        "clean": runner.rates(trials.linear, counts, "s", sparsities, 10),
        "clean, s = 4": runner.rates(trials.linear, counts, "m", (16, 32, 48, 64), 10),
        "20 dB": runner.rates(partial(trials.linear, noise=0.1), counts, "s", sparsities, 10),
    }
    figure = Figure(figsize=(9, 6.5), layout="constrained")
    for row, (label, grid) in zip(figure.subplots(3, 3), grids.items(), strict=True):
        for method, axes in enumerate(row):
            grid.draw(axes, f"{LINEAR_METHODS[method]}, {label}", method)
    figure.savefig(runner.out / "paper_linear.png", dpi=80)
    rows = [
        [f"{method}, {label}", *grids[label].rates[:, 0, place].round(2)]
        for label in ("clean", "20 dB")
        for place, method in enumerate(LINEAR_METHODS)
    ]
    print_table(["VI-E, m = 64, s = 4, N =", *grid.counts], rows)


def main() -> None:
    given, start = options(__doc__), time.perf_counter()
    with processes() as pool:
        for experiment in (perturbation, phase_transitions, complex_channels, linear_convolution):
            experiment(Runner(pool, given.out, given.quick))
    images.image_deconvolution(given.out, 1 if given.quick else 5)
    images.microscopy(given.out, 60 if given.quick else 626)
    print(f"{(time.perf_counter() - start) / 60:.1f} minutes; figures in {given.out}")


if __name__ == "__main__":
    main()
