"""One movie through the product: what it said, what it went by, and what was true."""

from __future__ import annotations

import sys
import traceback
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from napari_blind_decon import deconvolve
from napari_blind_decon.calibrate.depth.evidence import DepthEvidence
from napari_blind_decon.calibrate.evidence import Evidence
from napari_blind_decon.calibrate.verdicts.psf import psf_features
from napari_blind_decon.calibrate.verdicts.table import missed_features, row_features
from napari_blind_decon.calibrate.verdicts.z import scale_features
from napari_blind_decon.pipeline.job import job
from napari_blind_decon.report import Report

from ..common import processes
from .cases import drawn
from .truth import causes_of, psf_errors, table_errors

LIMITS = {"psf": 0.15, "false": 0.05, "scale": 0.08}  # that no reliable result may pass
GOOD = 1 / 3  # of its limit; a result within that is good


@dataclass
class Trial:
    name: str
    kind: str
    report: Report
    errors: dict[str, float]  # the true ones
    features: dict[str, dict] = field(default_factory=dict)  # for each estimate
    causes: np.ndarray | None = None  # of the audited rows


def tried(seed: int) -> Trial:
    case = drawn(seed)
    result = deconvolve(case.movie, correct_drift=False, **case.given)  # the true places are those on the camera
    with job(None, None) as progress:
        found = result.localized(result.settings, progress)
    trial = Trial(str(seed), case.kind, found.report, psf_errors(result.psf, case))
    evidence = result.report.evidence
    of_z = {name.removeprefix("depth_"): value for name, value in evidence.items() if name.startswith("depth_")}
    if result.report.estimated_error is not None:
        of_psf = {name: value for name, value in evidence.items() if not name.startswith("depth_")}
        trial.features["psf"] = dict(psf_features(Evidence(**of_psf)))
    if found.drawn is not None and len(found.molecules):
        audit = found.drawn.source.audit
        trial.errors |= table_errors(found.molecules, case)
        trial.features |= {"missed": dict(missed_features(audit)), "false": row_features(audit)}
        trial.causes = causes_of(audit.rows, found.molecules, case)
    if of_z:
        trial.features["scale"] = dict(scale_features(DepthEvidence(**of_z)))
    return trial


def all_tried(seeds: Sequence[int]) -> list[Trial]:
    """Without those that raised an error, which is printed."""
    trials = []
    with processes() as pool:
        for seed, future in [(seed, pool.submit(tried, seed)) for seed in seeds]:
            if (error := future.exception()) is None:
                trials.append(future.result())
            else:
                print(f"Movie {seed} raised:", *traceback.format_exception(error), file=sys.stderr, flush=True)
    return trials
