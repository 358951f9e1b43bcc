"""Is a PSF called reliable ever far from the truth, and how often is a good one called doubtful?"""

from __future__ import annotations

import json
import sys

import numpy as np
from matplotlib.figure import Figure

from napari_blind_decon import deconvolve
from napari_blind_decon.plots import VERDICT_COLOURS
from napari_blind_decon.psf.measures import psf_error
from napari_blind_decon.simulate import Acquisition, Optics, simulate

from .common import options, print_table, processes

WRONG, GOOD = 0.15, 0.05


def random_acquisition(rng: np.random.Generator) -> Acquisition:
    """From easy to hopeless, with a quarter strongly defocused."""

    def spanning(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    def sometimes(share: float, low: float, high: float) -> float:
        return float(rng.uniform(low, high)) * (rng.random() < share)

    optics = Optics(
        pixel_nm=float(rng.choice([65, 80, 100, 130, 160])),
        wavelength_nm=rng.uniform(520, 720),
        aperture=rng.uniform(1.2, 1.49),
        defocus=rng.uniform(1.0, 2.2) if rng.random() < 0.25 else rng.uniform(0, 0.6),
        astigmatism=sometimes(0.5, 0, 1.0),
        coma=sometimes(0.5, 0, 0.9),
        spherical=sometimes(0.3, -0.5, 0.5),
        ghost=(rng.uniform(-6, 6), rng.uniform(2, 6), rng.uniform(0.3, 0.9)) if rng.random() < 0.1 else None,
    )
    emccd = bool(rng.random() < 0.3)
    return Acquisition(
        optics,
        frames=round(spanning(10, 500)),
        shape=[(64, 64), (64, 64), (48, 81), (32, 32), (16, 16)][rng.integers(5)],
        density=spanning(0.03, 5),
        filaments=bool(rng.random() < 0.7),
        photons=spanning(200, 10_000),
        on_frames=spanning(1.2, 6),
        background=spanning(5, 150),
        structure=sometimes(0.2, 50, 600),
        bleaching=sometimes(0.2, 0, 3),
        flicker=sometimes(0.2, 0, 0.2),
        drift=(sometimes(0.2, -3, 3), sometimes(0.2, -3, 3)),
        beads=int(sometimes(0.2, 1, 3)),
        hot_pixels=int(sometimes(0.3, 1, 10)),
        cosmic_rays=int(sometimes(0.3, 1, 10)),
        emccd=emccd,
        gain=20 if emccd else 2,
        saturation=2047 if not emccd and rng.random() < 0.15 else 65535,
    )


def trial(seed: int) -> dict:
    setup = random_acquisition(np.random.default_rng(seed))
    truth = simulate(setup, seed)
    result = deconvolve(truth.movie)
    report = result.report
    error = psf_error(result.psf, truth.psf)
    return {"seed": seed, "error": error, "verdict": report.verdict, "defocus": setup.optics.defocus, **report.evidence}


def main() -> int:
    given = options(__doc__, seeds="the range A:B of movies (default 2000:2300; those under 1400 set the limits)")
    seeds = range(*map(int, (given.seeds or ("2000:2004" if given.quick else "2000:2300")).split(":")))
    with processes() as pool:
        trials = list(pool.map(trial, seeds))
    (given.out / "trust.json").write_text(json.dumps(trials))
    errors, verdicts, defocus = (np.array([t[key] for t in trials]) for key in ("error", "verdict", "defocus"))
    bands = {
        f"up to {GOOD}": errors <= GOOD,
        f"{GOOD} to {WRONG}": (errors > GOOD) & (errors <= WRONG),
        f"over {WRONG}": errors > WRONG,
        f"strong defocus, over {WRONG}": (errors > WRONG) & (defocus >= 1),
        f"strong defocus, up to {WRONG}": (errors <= WRONG) & (defocus >= 1),
    }
    rows = [[name, *(np.sum(band & (verdicts == v)) for v in VERDICT_COLOURS)] for name, band in bands.items()]
    print_table(["True PSF error", *VERDICT_COLOURS], rows)
    worst = errors[verdicts == "reliable"].max(initial=0)
    print(f"Worst PSF called reliable: {worst:.3f}")

    figure = Figure(figsize=(7, 2.4), layout="constrained")
    axes = figure.subplots()
    groups = [errors[verdicts == verdict] for verdict in VERDICT_COLOURS]
    bins = np.geomspace(0.002, 1, 41)
    axes.hist(groups, bins, stacked=True, color=list(VERDICT_COLOURS.values()), label=list(VERDICT_COLOURS))
    axes.axvline(WRONG, color="black", linestyle=":")
    axes.set(xscale="log", xlabel="True PSF error", ylabel="Movies")
    axes.legend(frameon=False)
    figure.savefig(given.out / "trust.png", dpi=110)
    return int(worst > WRONG)


if __name__ == "__main__":
    sys.exit(main())
