"""Is a PSF called reliable ever far from the truth, and how often is a good one called doubtful?"""

from __future__ import annotations

import json
import sys

import numpy as np
from matplotlib.figure import Figure

from napari_blind_decon import deconvolve
from napari_blind_decon.pipeline.job import job
from napari_blind_decon.pipeline.localize import localize_result
from napari_blind_decon.plots import VERDICT_COLOURS
from napari_blind_decon.psf.measures import psf_error
from napari_blind_decon.simulate import Acquisition, Optics, simulate

from .common import options, print_table, processes
from .matching import rows_of, score, true_rows

GOOD, WRONG, USELESS = 0.05, 0.15, 0.4
MOST_MOLECULES, MOST_PIXELS = 8000, 3e6  # in a movie, to keep the sweep short


def random_acquisition(rng: np.random.Generator) -> Acquisition:
    """From easy to hopeless, flat or thick, and small or wide."""

    def spanning(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    def sometimes(share: float, low: float, high: float) -> float:
        return float(rng.uniform(low, high)) * (rng.random() < share)

    shape = [(64, 64), (64, 64), (64, 64), (48, 81), (32, 32), (16, 16), (256, 256), (128, 320)][rng.integers(8)]
    uneven = max(shape) >= 256 and rng.random() < 0.6
    optics = Optics(
        pixel_nm=float(rng.choice([65, 80, 100, 130, 160])),
        wavelength_nm=rng.uniform(520, 720),
        aperture=rng.uniform(1.2, 1.49),
        defocus=rng.uniform(1.0, 2.2) if rng.random() < 0.12 else rng.uniform(0, 0.6),
        astigmatism=sometimes(0.5, 0, 1.0),
        coma=sometimes(0.5, 0, 0.9),
        spherical=sometimes(0.3, -0.5, 0.5),
        ghost=(rng.uniform(-6, 6), rng.uniform(2, 6), rng.uniform(0.3, 0.9)) if rng.random() < 0.1 else None,
        field_coma=uneven * sometimes(0.7, 0, 0.6),
        field_astigmatism=uneven * sometimes(0.7, 0, 0.7),
        field_curvature=uneven * sometimes(0.7, -0.5, 0.5),
    )
    density = spanning(0.03, 5)
    lit = density * np.prod(shape) * (optics.pixel_nm / 1000) ** 2
    emccd = bool(rng.random() < 0.3)
    return Acquisition(
        optics,
        frames=round(max(4, min(spanning(10, 600), MOST_MOLECULES / lit, MOST_PIXELS / np.prod(shape)))),
        shape=shape,
        density=density,
        depth_nm=sometimes(0.4, 100, 450),
        filaments=bool(rng.random() < 0.7),
        photons=spanning(200, 10_000),
        on_frames=spanning(1.2, 6),
        background=spanning(5, 150) if rng.random() < 0.9 else spanning(0.05, 1),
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
        haze=sometimes(0.15, 0.3, 2),
        glow=sometimes(0.1, 10, 80),
        wobble=sometimes(0.1, 30, 200),
        scmos=not emccd and bool(rng.random() < 0.25),
    )


def trial(seed: int) -> dict:
    setup = random_acquisition(np.random.default_rng(seed))
    truth = simulate(setup, seed)
    result = deconvolve(truth.movie, pixel_size=setup.optics.pixel_nm)
    with job(None, None) as progress:
        found = localize_result(result, result.report.settings, progress)
    return {
        "seed": seed,
        "error": psf_error(result.psf, truth.psf),
        "estimate": result.report.estimated_error or 1.0,
        "verdict": result.report.verdict,
        "jaccard": score(rows_of(found.molecules), true_rows(truth), setup.shape)[0],
        "table_verdict": found.report.verdict,
        "evidence": found.report.evidence,
        "variation": result.report.variation and result.report.variation.model_dump(),
    }


def counts(title: str, bands: dict[str, np.ndarray], verdicts: np.ndarray) -> None:
    rows = [[name, *(np.sum(band & (verdicts == v)) for v in VERDICT_COLOURS)] for name, band in bands.items()]
    print_table([title, *VERDICT_COLOURS], rows)


def main() -> int:
    given = options(__doc__, seeds="the range A:B of movies (default 2000:2300; those under 1400 set the limits)")
    seeds = range(*map(int, (given.seeds or ("2000:2004" if given.quick else "2000:2300")).split(":")))
    with processes() as pool:
        trials = list(pool.map(trial, seeds))
    (given.out / "trust.json").write_text(json.dumps(trials))
    errors, estimates, verdicts, jaccard, table_verdicts = (
        np.array([t[key] for t in trials]) for key in ("error", "estimate", "verdict", "jaccard", "table_verdict")
    )
    bands = {
        f"up to {GOOD}": errors <= GOOD,
        f"{GOOD} to {WRONG}": (errors > GOOD) & (errors <= WRONG),
        f"{WRONG} to {USELESS}": (errors > WRONG) & (errors <= USELESS),
        f"over {USELESS}": errors > USELESS,
    }
    counts("True PSF error", bands, verdicts)
    bands = {"over 0.8": jaccard > 0.8, "0.5 to 0.8": (jaccard >= 0.5) & (jaccard <= 0.8), "under 0.5": jaccard < 0.5}
    counts("Table's Jaccard index", bands, table_verdicts)
    worst, poorest = errors[verdicts == "reliable"].max(initial=0), jaccard[table_verdicts == "reliable"].min(initial=1)
    print(f"Worst PSF called reliable: {worst:.3f}. Worst table: {poorest:.2f}")
    covered = (errors < 2 * estimates)[verdicts != "failed"]
    print(f"Of {len(covered)} PSFs given, {covered.mean():.1%} are within twice the estimate")

    figure = Figure(figsize=(5, 4), layout="constrained")
    axes = figure.subplots()
    for verdict, colour in VERDICT_COLOURS.items():
        axes.plot(estimates[verdicts == verdict], errors[verdicts == verdict], ".", color=colour, label=verdict)
    axes.plot([0.002, 0.5], [0.004, 1], ":", color="black", label="twice the estimate")
    axes.set(xscale="log", yscale="log", xlabel="Estimated PSF error", ylabel="True PSF error")
    axes.legend(frameon=False)
    figure.savefig(given.out / "trust.png", dpi=110)
    return int(worst > WRONG or poorest < 0.5)


if __name__ == "__main__":
    sys.exit(main())
