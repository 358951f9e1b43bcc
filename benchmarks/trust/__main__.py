"""Is a result that is called reliable ever wrong, and how often is a good one called doubtful?"""

from __future__ import annotations

import json
import sys
from collections import Counter
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from napari_blind_decon.calibrate.verdicts.table import MOSTLY_MISSED
from napari_blind_decon.plots import VERDICT_COLOURS
from napari_blind_decon.report import Report

from ..common import options, print_table
from .trial import GOOD, LIMITS, Trial, all_tried

SEEDS = "7000:7340"  # the weights are fitted to those under 1000
MOST_DOUBTED = 0.1
SUBJECTS = {"psf": ("psf", "PSF error"), "false": ("table", "False rows"), "scale": ("z", "Error of z's scale")}


def estimates_of(report: Report) -> dict[str, float | None]:
    table = report.molecules
    return {
        "psf": report.estimated_error,
        "width": report.psf.fwhm_error,
        "false": table and table.false_share,
        "missed": table and table.missed_share,
        "scale": report.depth and report.depth.scale_error,
    }


def judged(trials: list[Trial], name: str) -> bool:
    """Prints the verdicts by the true error, and says whether they keep their promise."""
    (about, title), limit = SUBJECTS[name], LIMITS[name]
    own = [t for t in trials if name in t.errors]
    errors, verdicts = np.array([t.errors[name] for t in own]), np.array([t.report.verdict_on(about) for t in own])
    # A table that lacks most of its molecules is no good one, however true its rows are.
    is_whole = np.array([name != "false" or t.errors["missed"] <= MOSTLY_MISSED for t in own], bool)
    good, wrong = (errors <= GOOD * limit) & is_whole, errors > limit
    bands = {f"Good: up to {GOOD * limit:.3f}": good, "Between": ~good & ~wrong, f"Wrong: over {limit}": wrong}
    rows = [[band, *(np.sum(chosen & (verdicts == v)) for v in VERDICT_COLOURS)] for band, chosen in bands.items()]
    print_table([title, *VERDICT_COLOURS], rows)
    slipped = {
        t.name: round(float(t.errors[name]), 3)
        for t, bad in zip(own, wrong & (verdicts == "reliable"), strict=True)
        if bad
    }
    doubted = np.sum(good & (verdicts != "reliable")) / max(good.sum(), 1)
    print(f"Wrong but called reliable: {slipped or 'none'}. Good but doubted: {doubted:.1%}\n")
    return not slipped and doubted <= MOST_DOUBTED


def pairs_of(trials: list[Trial], name: str) -> list[tuple[float, float, Trial]]:
    """Each estimate and the truth."""
    pairs = ((estimates_of(t.report)[name], t.errors.get(name), t) for t in trials if t.report.verdict != "failed")
    return [(estimate, truth, t) for estimate, truth, t in pairs if estimate and truth is not None]


def draw(trials: list[Trial], path: Path) -> None:
    figure = Figure(figsize=(10, 3.5), layout="constrained")
    for axes, (name, (about, title)) in zip(figure.subplots(1, len(SUBJECTS)), SUBJECTS.items(), strict=True):
        for verdict in ("reliable", "doubtful"):
            points = [
                (e, max(t, 0.001))
                for e, t, trial in pairs_of(trials, name)
                if trial.report.verdict_on(about) == verdict
            ]
            axes.plot(*np.reshape(points, (-1, 2)).T, ".", color=VERDICT_COLOURS[verdict], label=verdict, markersize=4)
        axes.axhline(LIMITS[name], color="black", linestyle=":", label="limit")
        axes.set(xscale="log", yscale="log", xlabel="Estimated", ylabel="True", title=title)
    figure.axes[0].legend(frameon=False)
    figure.savefig(path, dpi=100)


def told(trials: list[Trial], out: Path) -> int:
    print(f"{len(trials)} movies: {dict(Counter(t.kind for t in trials))}\n")
    kept = [judged(trials, name) for name in SUBJECTS]
    rows = []
    for name in estimates_of(trials[0].report):
        if len(ratios := np.array([truth / estimate for estimate, truth, _ in pairs_of(trials, name)])):
            rows.append(
                [name, len(ratios), f"{np.median(ratios):.2f}", *(f"{np.mean(ratios < n):.0%}" for n in (1, 2))]
            )
    print_table(["Estimate", "Movies", "True over estimated, median", "Within it", "Within twice it"], rows)
    draw(trials, out / "trust.png")
    saved = [{"name": t.name, "errors": t.errors, "report": t.report.model_dump(mode="json")} for t in trials]
    (out / "trust.json").write_text(json.dumps(saved))
    return int(not all(kept))


def main() -> int:
    given = options(__doc__, seeds=f"the range A:B of movies (default {SEEDS})")
    seeds = range(*map(int, (given.seeds or ("5000:5004" if given.quick else SEEDS)).split(":")))
    trials = all_tried(seeds)
    return told(trials, given.out) or int(len(trials) < len(seeds))


if __name__ == "__main__":
    sys.exit(main())
