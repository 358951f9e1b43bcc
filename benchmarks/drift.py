"""The drift that is left after our correction, and after Picasso's AIM on the same table. There are no beads."""

from __future__ import annotations

import tempfile
from contextlib import nullcontext
from functools import cache
from pathlib import Path

import numpy as np

from napari_blind_decon import localize
from napari_blind_decon.io.saving.picasso import write_info, write_locs
from napari_blind_decon.progress import Progress
from napari_blind_decon.simulate import Acquisition, Optics, simulate
from napari_blind_decon.table.drift import measure_drift
from napari_blind_decon.table.store import Table

from .common import SEEDS, options, print_table, spread
from .sides import Call, best_setting, rival

SETUP, VIEW, CORNER = Acquisition(Optics(coma=0.25), 2000, (110, 110)), 64, 36
TIME = np.linspace(0, 1, SETUP.frames)
PATHS = {
    "Steady, 0.5 µm": np.outer(TIME, [3, 4]),
    "Settling, 1 µm": np.outer(1 - np.exp(-10 * TIME), [6, 8]),
    "A knock of 0.5 µm": np.outer(TIME > 0.437, [-3, 4]),
    "Swaying by 0.1 µm": np.outer(np.sin(40 * TIME), [0.6, 0.8]),
    "Far, 3 µm": np.outer(TIME, [5, 30]),
}
RANGES = {
    "frames a segment": (3, 5, 10, 20, 40, 80, 160, 320, 500),
    "distance": (0.05, 0.1, 0.2, 0.35, 0.6, 1.0),
    "reach": (0.15, 0.3, 0.6, 1.2, 2.5, 6, 10),
}
STARTS = (10, 0.2, 1.2), (40, 0.35, 6), (160, 0.2, 0.6)  # its error has several minima


def seen_along(path: np.ndarray, molecules: np.ndarray) -> Table:
    """A still specimen's fitted molecules, moved, in a camera's smaller field."""
    rows = molecules.copy()
    for name, moves in zip("yx", path[rows["frame"]].T, strict=True):
        rows[name] += moves - CORNER
    return Table.of(rows[np.all([(rows[name] > 0) & (rows[name] < VIEW - 1) for name in "yx"], axis=0)])


def left_nm(estimate: np.ndarray, path: np.ndarray) -> float:
    return 100 * float(np.sqrt(np.var(estimate - path, axis=0).sum()))


def aims_best(picasso: Call, files: list[Path], path: np.ndarray) -> list[float]:
    """What it leaves in each file. Settings are chosen on all, since those that suit one can fail on another."""

    @cache
    def left(*setting: float) -> list[float]:
        return [left_nm(picasso("drift", str(file), *setting), path) for file in files]

    tops = [best_setting(lambda *setting: -sum(left(*setting)), RANGES, 2, start) for start in STARTS]
    return min((left(*top) for top in tops), key=sum)


def main() -> None:
    given = options(__doc__, picasso_python="the Python of an environment that has picassosr and locan")
    few = 1 if given.quick else None
    found, rows = [localize(simulate(SETUP, seed).movie, pixel_size=100) for seed in SEEDS[:few]], []
    with (
        rival(given.picasso_python, "picasso_side") if given.picasso_python else nullcontext() as picasso,
        tempfile.TemporaryDirectory() as folder,
    ):
        for name, path in list(PATHS.items())[:few]:
            ours, stated, files = [], [], [Path(folder, f"{seed}.hdf5") for seed in range(len(found))]
            for each, file in zip(found, files, strict=True):
                table, report = (
                    seen_along(path, each.molecules),
                    each.report.model_copy(update={"shape": (len(TIME), VIEW, VIEW)}),
                )
                drift = measure_drift(table, (VIEW, VIEW), Progress())
                ours.append(left_nm(drift.at(np.arange(len(TIME))) if drift else 0 * path, path))
                stated.append(100 * drift.uncertainty if drift else np.nan)
                write_locs(file, table, report, lambda: None)
                write_info(file.with_suffix(".yaml"), report)
            rows.append([name, spread(ours, 1), spread(stated, 1), "–"])
            if picasso:
                rows[-1][-1] = spread(aims_best(picasso, files, path), 1)
    print_table(["Drift", "Ours (nm RMS left)", "Our stated uncertainty", "AIM"], rows)


if __name__ == "__main__":
    main()
