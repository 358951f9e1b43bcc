"""From the evidence on a PSF to what a channel knows of its errors."""

from __future__ import annotations

from dataclasses import asdict, replace

from ..findings import Finding, notice, without
from ..model.calibration import Channel
from ..preprocess.view import View
from .evidence import Evidence
from .over_time import FocusOverTime
from .parts import Half
from .verdicts.psf import judge_psf, psf_error_of

LOCAL_CAUSES = "noise", "crowding", "haze", "unsettled", "saturation"  # that may differ over time or field
MOST_CROWDING = 2.5  # close neighbours of a molecule; beyond this, a table misses many of them


def with_verdict(
    channel: Channel, view: View, evidence: Evidence, blank_frames: int, over_time: FocusOverTime | None = None
) -> Channel:
    """Return the channel with its PSF judged. `blank_frames` are those that were met in sampling the movie."""
    evidence = replace(evidence, clipped=view.clipped)
    channel = channel.with_quality(error=psf_error_of(evidence), evidence=evidence.measured())
    channel = channel.noting(*_blank_frames(view, blank_frames), *judge_psf(evidence))
    if channel.has_failed:
        return channel
    if evidence.lobed:
        channel = channel.noting(notice("psf", "has lobes"), notice("z", "needs optics"))
    if (evidence.crowding or 0) > MOST_CROWDING:
        channel = channel.noting(notice("movie", "dense"))
    return with_focus_over_time(channel, view, over_time)


def with_advice(channel: Channel, better: Half | None) -> Channel:
    """Return the channel with the outcome of trying the movie's halves, in each doubt that a half might lift."""
    outcome = {"halves_tried": True, **(asdict(better) if better else {})}
    findings = (
        finding.changed(figures=outcome) if finding.about == "psf" and finding.code in LOCAL_CAUSES else finding
        for finding in channel.quality.findings
    )
    return channel.with_quality(findings=tuple(findings))


def with_focus_over_time(channel: Channel, view: View, over_time: FocusOverTime | None) -> Channel:
    """Return the channel with that in place of any earlier measurement of it."""
    if over_time is None:
        return channel
    findings = (*without(channel.quality.findings, "focus moved"), *over_time.findings(view.first_frame))
    return channel.with_quality(findings=findings, over_time=over_time.rows(channel.average.image(), view.first_frame))


def _blank_frames(view: View, sampled: int) -> list[Finding]:
    """Return a notice of the blank frames, unless they are another laser's or have a notice of their own."""
    count = len(view.frames) - len(view.recorded) + (0 if view.has_gaps else sampled)
    return [notice("movie", "blank frames", count=count)] if count and "lasers" not in view.frames.facts else []
