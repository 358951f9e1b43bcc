"""The table's shares of false rows and of missed molecules, and the verdict on it."""

from __future__ import annotations

import numpy as np
from scipy import special

from ...fitting.still_image import FEWEST_FRAMES
from ...report import Judgement
from ...table.evidence import TableEvidence
from .budget import WEIGHTS, Budget, Signs, main_causes

FEWEST_ROWS = 50
INCOMPLETE, MOSTLY_MISSED = 0.2, 0.5
CAUSES = {
    "pieces": "They are pieces of other molecules, whose shape the PSF doesn't quite give. "
    "Leave the refit on, so that shapes are learnt, or use a thinner or sparser region.",
    "haze": "They are lumps of the haze from molecules far from the focus. "
    "Light a thinner layer, as with TIRF or HILO, or raise the threshold.",
    "background": "They are light that doesn't blink, such as beads, a bright structure or a changing glow. "
    "Choose a region without it, or use more frames.",
}
_MISSES = {
    "crowding": "They are too crowded to be told apart. Use later frames, or Sharpen, which works at any density.",
    "faint": "They are barely above the noise or the haze. Record with more light in each frame.",
    "threshold": "The threshold leaves them out. Lower it.",
}


def row_signs(evidence: TableEvidence) -> dict[str, np.ndarray]:
    """Each audited row's own signs, and those that it shares with the whole table."""
    shared = {"always": 1, "company": evidence.company**0.5, "rehearsed": evidence.rehearsed_false**0.5}
    own = {name: evidence.signs[name] for name in evidence.signs.dtype.names or ()}
    return own | {name: np.full(len(evidence.signs), value) for name, value in shared.items()}


def false_shares(evidence: TableEvidence) -> dict[str, float]:
    """By cause. The log odds that a row is of that cause and no molecule are a weighted sum of its signs."""
    signs, weights = row_signs(evidence), WEIGHTS["false"]
    odds = [sum(weights[cause].get(name, 0) * values for name, values in signs.items()) for cause in CAUSES]
    chances = special.softmax([*odds, 0 * signs["always"]], axis=0)[:-1]
    return dict(zip(CAUSES, (chances.sum(axis=1) / max(len(evidence.signs), 1)).tolist(), strict=True))


def missed_signs(evidence: TableEvidence) -> Signs:
    loss = evidence.rehearsed_loss
    return {"loss": loss, "loss: most": loss**4, "faint": evidence.faintness**2, "crowding": evidence.crowding}


def judge_table(
    evidence: TableEvidence, rows: int, frames: int, *, is_strict: bool, has_haze: bool
) -> tuple[Judgement, float, float]:
    """Also returns both shares. `is_strict` says that the threshold was raised."""
    shares, missed = false_shares(evidence), Budget.of("missed", missed_signs(evidence)).total if rows else 1.0
    false, doubts = round(sum(shares.values()), 4), {}
    why = "threshold" if is_strict else "crowding" if evidence.crowding > 0.6 else "faint"
    if rows < FEWEST_ROWS:
        remedy = _MISSES[why] if is_strict else "Use more frames or a larger region."
        return Judgement("doubtful", {"few": f"The table has {rows} rows, too few to judge. {remedy}"}), false, missed
    if not has_haze:  # blurred molecules that are too few to make one are split like any others
        shares["pieces"] += shares.pop("haze")
    if false > WEIGHTS["borders"]["false"]:
        worse = ", and at times twice that" if false < 0.3 else ""
        doubts = {"false": f"About {false:.0%} of the table's rows may be false{worse}."}
        doubts |= {cause: CAUSES[cause] for cause in main_causes(shares)}
    if frames < FEWEST_FRAMES:
        doubts["short"] = (
            f"In {frames} frames, molecules can't be told from light that doesn't blink, such as beads or a bright "
            f"structure. Use {FEWEST_FRAMES} frames or more, or check the rows against the picture."
        )
    incomplete = {why: f"The table is incomplete: about {missed:.0%} of the molecules are missed. {_MISSES[why]}"}
    if doubts or missed > MOSTLY_MISSED:
        return Judgement("doubtful", doubts | (incomplete if missed > INCOMPLETE else {})), false, missed
    if missed > INCOMPLETE:
        return (
            Judgement("reliable", {"false": f"The table's rows are true: about {false:.1%} are false."} | incomplete),
            false,
            missed,
        )
    text = f"About {false:.1%} of the table's rows are false, and {missed:.0%} of the molecules are missed."
    return Judgement("reliable", {"false": text}), false, missed
