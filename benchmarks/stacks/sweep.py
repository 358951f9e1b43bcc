"""Many simulated stacks: whether learning ever does harm, and whether its errors and doubts are true."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from napari_blind_decon import Settings, restore
from napari_blind_decon.pipeline.restore_job import RestoreJob
from napari_blind_decon.progress import Progress
from napari_blind_decon.report import Report

from ..common import print_table, processes
from .cases import KINDS, drawn, likeness

WRONG = ("wavelength", 1.25), ("wavelength", 0.75), ("z_step", 0.75), ("z_step", 1.33)


@dataclass(frozen=True)
class Outcome:
    seed: int
    kind: str
    flawless: float  # the likeness with the theoretical PSF
    gain: float
    pulls: np.ndarray | None  # the low terms' errors over their stated ones, where they were learnt
    has_false_alarm: bool


def _doubts_optics(report: Report) -> bool:
    return any(reason.cause == "other optics" for reason in report.reasons_on("psf"))


def _tried(seed: int) -> Outcome:
    case = drawn(seed)
    own, flawless = (restore(case.counts, refit=refit, **case.stated) for refit in (True, False))
    scores, (channel,), pulls = [likeness(each.image, case.dye) for each in (own, flawless)], own.report.restored, None
    if channel.aberrations and channel.aberration_errors and case.pupil.microscope.is_matched:
        found, errors = (np.array(list(each.values())) for each in (channel.aberrations, channel.aberration_errors))
        pulls = ((found - case.pupil.values[: len(found)]) / errors)[:7]
    return Outcome(seed, case.kind, scores[1], scores[0] - scores[1], pulls, _doubts_optics(own.report))


def harm(seeds: range) -> None:
    with processes() as pool:
        outcomes = list(pool.map(_tried, seeds))
    rows = []
    for kind in KINDS:
        if own := [each for each in outcomes if each.kind == kind]:
            gains = [each.gain for each in own]
            figures = (f"{figure(gains):+.3f}" for figure in (np.min, np.mean, np.max))
            rows.append([kind, len(own), f"{np.mean([each.flawless for each in own]):.3f}", *figures])
    print_table(["Specimen", "Stacks", "Theoretical PSF", "Least gain", "Mean gain", "Most gain"], rows)
    print("Worse by over 0.005:", {each.seed: round(each.gain, 3) for each in outcomes if each.gain < -0.005})
    print("Right optics that were doubted:", [each.seed for each in outcomes if each.has_false_alarm])
    pulls = np.abs([each.pulls for each in outcomes if each.pulls is not None])
    print(
        f"Of {pulls.size} terms, {np.mean(pulls < 1):.0%} are within one error and {np.mean(pulls < 2):.0%} within two."
    )


def _noticed(seed: int) -> list[bool]:
    case, noticed = drawn(seed), []
    for name, factor in WRONG:
        settings = Settings(**case.stated | {name: case.stated[name] * factor})
        job = RestoreJob.checked(case.counts, None, settings, Progress())
        noticed.append(_doubts_optics(job.planned(Progress()).report()))
    return noticed


def wrong_optics(seeds: range) -> None:
    """Only on specimens with fine detail, and without the slow ones whose indices differ."""
    seeds_with_detail = [seed for seed in seeds if KINDS[seed % len(KINDS)] in ("cell", "flawless", "thin", "lopsided")]
    with processes() as pool:
        noticed = np.sum(list(pool.map(_noticed, seeds_with_detail)), axis=0)
    rows = [
        [f"{name} × {factor}", f"{n} of {len(seeds_with_detail)}"]
        for (name, factor), n in zip(WRONG, noticed, strict=True)
    ]
    print_table(["Stated wrongly", "Noticed"], rows)
