"""The verdict beside Run, which is that of what the canvas shows."""

from __future__ import annotations

from collections.abc import Collection

from ..findings import SUBJECTS, Subject, Verdict
from .contents import BRIGHTNESS, CHANNELS, DEPTH
from .state import ChannelState

TABLE_ROLES = {"reconstruction", "molecules", BRIGHTNESS, DEPTH, *CHANNELS}
FAILED = "Failed: no PSF found"


def headline_of(state: ChannelState, visible_roles: Collection[str]) -> tuple[str, Verdict] | None:
    """Return the words and the worst verdict of what shows, or None where nothing has been judged.

    Everything rests on the PSF. A table's z counts wherever the table shows, since its rows carry it. A plain
    "Reliable" holds for all of the channel's results, also those that don't show.
    """
    if state.live is not None:  # its table is unfinished, which the dock says beside the count
        verdict = state.live.latest.report.verdict_on("psf") if state.live.latest else None
        return verdict and (FAILED if verdict == "failed" else f"{verdict.capitalize()} PSF", verdict)
    verdicts = _verdicts(state)
    shows_table = bool(TABLE_ROLES.intersection(visible_roles)) or "psf" not in verdicts
    shown = {about: verdict for about, verdict in verdicts.items() if shows_table or about == "psf"}
    if not shown:
        return None
    if shown.get("psf") == "failed":
        return FAILED, "failed"
    if doubted := [SUBJECTS[about] for about, verdict in shown.items() if verdict != "reliable"]:
        return f"Doubtful {_listed(doubted)}", "doubtful"
    is_all_reliable = all(verdict == "reliable" for verdict in verdicts.values())
    return "Reliable" if is_all_reliable else "Reliable PSF", "reliable"


def _verdicts(state: ChannelState) -> dict[Subject, Verdict]:
    verdicts: dict[Subject, Verdict] = {}
    if (report := state.report) is None:
        return verdicts
    if report.has_psf or report.verdict == "failed":  # another program's table has no PSF
        verdicts["psf"] = report.verdict_on("psf")
    if state.localised:
        report = state.localised.report
        verdicts["table"] = report.verdict_on("table")
    if report.depth or (report.verdicts and report.verdicts.z):
        verdicts["z"] = report.verdict_on("z")
    return verdicts


def _listed(names: list[str]) -> str:
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last
