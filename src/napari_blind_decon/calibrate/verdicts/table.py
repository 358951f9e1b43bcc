"""The table's shares of false rows and of missed molecules, and the verdict on it."""

from __future__ import annotations

import numpy as np
from scipy import special

from ...findings import Finding, Verdict, doubt, judged
from ...fitting.still_image import FEWEST_FRAMES
from ...table.evidence import TableEvidence
from .budget import WEIGHTS, Budget, Features, main_causes

FEWEST_ROWS = 50
INCOMPLETE, MOSTLY_MISSED = 0.2, 0.5
CAUSES = "pieces", "haze", "background"  # of a false row; the first is a molecule that was split


def row_features(evidence: TableEvidence) -> dict[str, np.ndarray]:
    """Return each audited row's own features, and those that it shares with the whole table."""
    shared = {"always": 1, "company": evidence.company**0.5, "injected": evidence.injected_false**0.5}
    own = {name: evidence.features[name] for name in evidence.features.dtype.names or ()}
    return own | {name: np.full(len(evidence.features), value) for name, value in shared.items()}


def false_shares(evidence: TableEvidence) -> dict[str, float]:
    """Return the share of false rows for each cause. A row's log odds of each are a weighted sum of its features."""
    features, weights = row_features(evidence), WEIGHTS["false"]
    odds = [sum(weights[cause].get(name, 0) * values for name, values in features.items()) for cause in CAUSES]
    chances = special.softmax([*odds, 0 * features["always"]], axis=0)[:-1]
    return dict(zip(CAUSES, (chances.sum(axis=1) / max(len(evidence.features), 1)).tolist(), strict=True))


def missed_features(evidence: TableEvidence) -> Features:
    loss, crowding = evidence.injected_loss, evidence.crowding
    return {
        "loss": loss,
        "loss: square": loss**2,
        "loss: most": loss**4,
        "faint": evidence.faintness**2,
        "crowding": crowding,
        "crowding: loss": crowding * loss,
    }


def judge_table(
    evidence: TableEvidence, rows: int, frames: int, *, is_strict: bool, has_haze: bool
) -> tuple[list[Finding], float, float]:
    """Return the reasons for the verdict, the share of false rows and that of missed molecules.

    `is_strict` says that the threshold was raised.
    """
    shares = false_shares(evidence)
    false = round(sum(shares.values()), 4)
    missed = Budget.of("missed", missed_features(evidence)).total if rows else 1.0
    if rows < FEWEST_ROWS:
        return [doubt("table", "few: threshold" if is_strict else "few", rows=rows)], false, missed
    if not has_haze:  # blurred molecules that are too few to make one are split like any others
        shares["pieces"] += shares.pop("haze")
    reasons = []
    if false > WEIGHTS["borders"]["false"]:
        reasons.append(doubt("table", "false" if false < 0.3 else "false: most", false=false))
        causes = main_causes(shares)
        if has_haze and "pieces" in causes and "haze" not in causes:  # its blurred molecules are split too
            causes.append("haze")
        reasons += [doubt("table", cause) for cause in causes]
    if frames < FEWEST_FRAMES:
        reasons.append(doubt("table", "short", frames=frames, fewest=FEWEST_FRAMES))
    verdict: Verdict = "doubtful" if reasons or missed > MOSTLY_MISSED else "reliable"
    if verdict == "reliable":
        code = "false: few, incomplete" if missed > INCOMPLETE else "false: few"
        reasons.append(judged("table", code, verdict, false=false, missed=missed))
    if missed > INCOMPLETE:
        why = "threshold" if is_strict else "crowding" if evidence.crowding > 0.6 else "faint"
        reasons.append(judged("table", why, verdict, missed=missed))
    return reasons, false, missed
