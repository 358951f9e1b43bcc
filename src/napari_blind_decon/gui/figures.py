"""A report's figures, as rows of a name and a value."""

from __future__ import annotations

from ..describe import width_of
from ..report import DepthSummary, Dyes, Report

Rows = list[tuple[str, str]]


def _known(*rows: tuple[str, str, object]) -> Rows:
    """Return the rows that have a value, from each one's name, format and value."""
    return [(name, form.format(value)) for name, form, value in rows if value]


def psf_rows(report: Report) -> Rows:
    variation, views = report.variation, report.registration
    return _known(
        ("FWHM, x by y", "{}", width_of(report.psf)),
        ("FWHM, second view", "{}", views and width_of(views.second_psf)),
        ("Ellipticity", "{}", f"{report.psf.ellipticity:.2f}"),
        ("Change over the field", "{:.0%}", variation and variation.field),
        ("Change between molecules", "{:.0%}", variation and variation.shape),
    )


def depth_rows(depth: DepthSummary) -> Rows:
    return _known(
        ("Range of z", "{}", "{:.0f} to {:.0f} nm".format(*depth.z_range_nm)),
        ("Precision in z", "{:.0f} nm", depth.uncertainty_z_nm),
        ("Strehl ratio", "{:.2f}", depth.strehl),
    )


def table_rows(report: Report) -> Rows:
    table, views = report.molecules, report.registration
    assert table is not None
    of_all = f" of {table.fitted_count:,}" if table.fitted_count not in (None, table.count) else ""
    gain = None if table.gain_source == "assumed" else table.gain
    excess_noise = None if table.excess_noise == 1 else table.excess_noise
    frc = "Resolution (FRC)", "{:.0f} nm"
    if table.frc_is_precision:
        frc = "FRC of repeated places", "{:.0f} nm (precision only)"
    return [
        ("Blinks", f"{table.count:,}") if report.settings.link else ("Localisations", f"{table.count:,}{of_all}"),
        *(_channel_rows(report.dyes) if report.dyes else []),
        *_known(
            ("Median uncertainty", "{:.1f} nm", table.median_uncertainty_nm),
            ("Precision (NeNA)", "{:.1f} nm", table.nena_nm),
            (*frc, table.resolution_nm),
            ("Drift corrected", f"to {{:.1f}} nm, by the {table.drift_source}", table.drift_uncertainty_nm),
            ("Views registered by", "{}", views and views.source),
            ("Paired spots", "{:.0f} nm apart", views and views.residual_nm),
            ("Focal planes", "{:.0f} nm apart", views and views.planes_apart_nm),
            (f"Gain ({table.gain_source})", "{:.3g} counts/photon", gain),
            ("Excess noise", "{:g}", excess_noise),
        ),
    ]


def _channel_rows(dyes: Dyes) -> Rows:
    if len(dyes.counts) < 2:
        return []
    rows = []
    for channel, count in enumerate(dyes.counts):
        crosstalk = f", {dyes.crosstalk[channel]:.1%} cross-talk" if dyes.crosstalk else ""
        rows.append((f"Channel {channel}", f"{count:,}{crosstalk}"))
    return rows
