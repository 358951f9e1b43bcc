"""A report's figures in sentences, for the terminal, the figure and the dock."""

from __future__ import annotations

from pathlib import PurePath

from .findings import SUBJECTS, Subject
from .report import (
    CLEAR_SIDE,
    DepthSummary,
    Dyes,
    FistaSummary,
    MoleculeSummary,
    PsfMeasures,
    Registration,
    Report,
    RestoredChannel,
    SharpSummary,
    Variation,
)
from .wording import beyond_brief, brief, plain_number

LARGE_SHARP_ERROR = 0.2


def headline(report: Report) -> str:
    """Return the verdict, and each result's own where there are several."""
    verdicts = {name: getattr(report.verdicts, about, None) for about, name in SUBJECTS.items()}
    if not (verdicts["table"] or verdicts["z"]):
        return report.verdict
    listed = ", ".join(f"{name} {verdict}" for name, verdict in verdicts.items() if verdict)
    return f"{report.verdict} ({listed})"


def verdict_line(report: Report, about: Subject) -> str:
    """Return one subject's verdict in a line, with its main cause and one remedy."""
    name = "picture" if report.restored else SUBJECTS[about]
    reason = brief(report.reasons_on(about), with_flags=True)
    return f"{report.verdict_on(about).capitalize()} {name}: {reason}"


def report_lines(report: Report) -> list[str]:
    """Return a line for each verdict, then the measures, and last the details. A failed PSF has no measures."""
    judged = [about for about in SUBJECTS if report.reasons_on(about)]
    lines = [verdict_line(report, about) for about in judged]
    lines += [psf_line(report.psf)] if report.has_psf else []
    lines += variation_lines(report.variation) if report.variation else []
    lines += depth_lines(report.depth) if report.depth else []
    lines += fista_lines(report.fista) if report.fista else []
    lines += sharp_lines(report.sharp) if report.sharp else []
    lines += registration_lines(report.registration) if report.registration else []
    lines += table_lines(report.molecules) if report.molecules else []
    lines += dye_lines(report.dyes) if report.dyes else []
    lines += restored_lines(report.restored)
    for about in judged:
        lines += [f"Detail: {text}" for text in beyond_brief(report.reasons_on(about), with_flags=True)]
    return lines + [f"Note: {notice}" for notice in report.notices]


def psf_line(psf: PsfMeasures) -> str:
    width = f"{psf.fwhm_x_px:.2f} × {psf.fwhm_y_px:.2f} px"
    if psf.fwhm_x_nm is not None and psf.fwhm_y_nm is not None:
        width = f"{width_of(psf)} ({width})"
    elif psf.fwhm_error:
        width += f" ± {psf.fwhm_error:.0%}"
    return f"FWHM (x by y) {width}, ellipticity {psf.ellipticity:.2f}"


def width_of(psf: PsfMeasures) -> str:
    """Return the FWHM along x and y, in nm where the pixel size is known."""
    if psf.fwhm_x_nm is None or psf.fwhm_y_nm is None:
        return f"{psf.fwhm_x_px:.2f} × {psf.fwhm_y_px:.2f} px"
    bar = f" ± {psf.fwhm_error * max(psf.fwhm_x_nm, psf.fwhm_y_nm):.0f}" if psf.fwhm_error else ""
    return f"{psf.fwhm_x_nm:.0f} × {psf.fwhm_y_nm:.0f}{bar} nm"


def variation_lines(variation: Variation) -> list[str]:
    lines = []
    if variation.field:
        lines.append(
            f"The PSF changes over the field, by {variation.field:.0%}. "
            "The frames and the localisations use the local one, and the exported PSF is their average."
        )
    if variation.shape:
        lines.append(
            f"Molecules differ in shape by {variation.shape:.0%}, as they do at different depths or when they move. "
            "Each is fitted with its own shape. The frames use the average one."
        )
    return lines


def depth_lines(depth: DepthSummary) -> list[str]:
    low, high = depth.z_range_nm
    lines = [f"3D PSF from z = {low:.0f} to {high:.0f} nm, precision in z about {depth.uncertainty_z_nm:.0f} nm"]
    if depth.strehl:
        lines.append(f"Strehl ratio {depth.strehl:.2f}, or {depth.strehl_without_astigmatism:.2f} without astigmatism")
    return [*lines, *depth.findings]


def fista_rows(fista: FistaSummary) -> list[tuple[str, str, str, str]]:
    """Return each PSF's name, the spots that it took, its residual and its share of lit pixels."""
    scores = ("Recovered PSF", fista.recovered), (f"Compared ({PurePath(fista.psf).name})", fista.supplied)
    return [
        (name, "" if s.spots is None else f"{s.spots:,}", f"{s.residual:.2f} × noise", f"{s.lit_share:.2%}")
        for name, s in scores
    ]


def fista_lines(fista: FistaSummary) -> list[str]:
    lines = [fista.conclusion] if fista.conclusion else []
    for name, spots, residual, lit in fista_rows(fista):
        lines.append(f"{name}: {f'{spots} spots, ' if spots else ''}residual {residual}, {lit} of pixels lit")
    return lines + [f"For the comparison: {correction}" for correction in fista.corrections]


def sharp_lines(sharp: SharpSummary) -> list[str]:
    error = f"Blurred again, it differs from the raw average by {sharp.error:.0%}."
    if sharp.error > LARGE_SHARP_ERROR:
        error += " That is a lot: check the error map before you believe fine detail."
    return [
        f"Sharp average of {sharp.frames:,} frames, {sharp.factor} × finer, after {sharp.steps} steps",
        _sharp_resolution_line(sharp),
        error,
    ]


def _sharp_resolution_line(sharp: SharpSummary) -> str:
    """Return the sharp average's resolution, and what limits it."""
    if sharp.resolution_px is None:
        return "Resolution (FRC): not measurable"
    resolution = f"{sharp.resolution_nm:.0f} nm" if sharp.resolution_nm else f"{sharp.resolution_px:.2f} px"
    if sharp.resolution_px == sharp.point_width_px:
        return f"Resolution (a point's width): {resolution}. More iterations narrow it, but add grain."
    return f"Resolution (FRC): {resolution}{', the limit of this grid' if sharp.limited_by_grid else ''}"


def registration_lines(registration: Registration) -> list[str]:
    lines = [f"Second view: {psf_line(registration.second_psf)}"]
    if registration.source is not None:
        how = f"{registration.pairs:,} pairs of {registration.source}"
        if registration.source == "calibration":
            how = "the saved calibration"
        if registration.residual_nm is not None:
            how += f", which lie {registration.residual_nm:.0f} nm apart"
        lines.append(f"Registered{', as a mirror image,' if registration.mirrored else ''} by {how}")
    if registration.planes_apart_nm:
        lines.append(f"The planes in focus are {registration.planes_apart_nm:.0f} nm apart")
    return lines


def table_lines(table: MoleculeSummary) -> list[str]:
    count = f"{table.count:,} localisations"
    if table.fitted_count not in (None, table.count):
        count += f" (from {table.fitted_count:,} fitted)"
    if table.median_uncertainty_nm:
        count += f", median uncertainty {table.median_uncertainty_nm:.0f} nm"
    if table.nena_nm:
        count += f" ({table.nena_nm:.0f} nm measured, by NeNA)"
    lines = [count]
    if table.drift_source is not None:
        lines.append(
            f"Drift was corrected by the {table.drift_source}, to about {table.drift_uncertainty_nm or 0:.1f} nm"
        )
    frc = f"{table.resolution_nm:.0f} nm" if table.resolution_nm else "not measurable"
    if table.frc_is_precision:
        lines.append(f"FRC of repeated places: {frc}. That is their precision, and not the image's resolution.")
    else:
        lines.append(f"Resolution (FRC): {frc}")
    if table.gain_source != "assumed" or table.offset:
        gain = f"Gain {plain_number(table.gain, 3)} counts/photon ({table.gain_source})"
        lines.append(f"{gain}, offset {plain_number(table.offset)} ({table.offset_source})")
    if table.excess_noise_source == "noise" and table.excess_noise == 2:
        lines.append("The noise looks like an EMCCD's, so an excess noise of 2 was allowed for.")
    return lines


def dye_lines(dyes: Dyes) -> list[str]:
    lines = [f"Channel {number}: {count:,} localisations" for number, count in enumerate(dyes.counts)]
    for number, (share, crosstalk) in enumerate(zip(dyes.shares, dyes.crosstalk, strict=True)):
        lines[number] += f", {share:.0%} in the second view, about {crosstalk:.1%} cross-talk"
    return lines if len(lines) > 1 else []


def restored_lines(channels: tuple[RestoredChannel, ...]) -> list[str]:
    if len(channels) == 1:
        return _restored_channel(channels[0])
    return [f"Channel {each.channel}: {line}" for each in channels for line in _restored_channel(each)]


def _restored_channel(channel: RestoredChannel) -> list[str]:
    background = f"{plain_number(channel.background)} ± {plain_number(channel.noise, 2)}"
    lines = [*channel.findings, f"{channel.steps} iterations, on a background of {background} counts"]
    if channel.side_lead is not None and channel.side_lead < CLEAR_SIDE:
        lines.append("The stack doesn't show which side of the focus is up, so that matters little here.")
    elif channel.side_lead is not None:
        way = "upside down" if channel.reversed else "as it was given"
        lines.append(f"The stack fits clearly better with the PSF {way}.")
    if channel.height_nm:
        lines.append(f"The middle plane was taken to lie {channel.height_nm / 1000:.1f} µm deep.")
    return lines
