"""A report's figures, as rows of a name and a value."""

from __future__ import annotations

from ..describe import width_of
from ..report import Report

Rows = list[tuple[str, str]]


def _given(*rows: tuple[str, str, object]) -> Rows:
    return [(name, form.format(value)) for name, form, value in rows if value]


def psf_rows(report: Report) -> Rows:
    variation, views = report.variation, report.registration
    return _given(
        ("FWHM, x by y", "{}", width_of(report.psf)),
        ("Second view's", "{}", views and width_of(views.second_psf)),
        ("Ellipticity", "{}", f"{report.psf.ellipticity:.2f}"),
        ("Change over the field", "{:.0%}", variation and variation.field),
        ("Change between molecules", "{:.0%}", variation and variation.shape),
    )


def table_rows(report: Report) -> Rows:
    table, views, dyes = report.molecules, report.registration, report.dyes
    assert table is not None
    of_all = f" of {table.fitted_count:,}" if table.fitted_count not in (None, table.count) else ""
    channels = [
        (f"Channel {n}", f"{count:,}" + "".join(f", {each:.1%} of another dye" for each in dyes.crosstalk[n : n + 1]))
        for n, count in enumerate(dyes.counts)
    ] if dyes and len(dyes.counts) > 1 else []  # fmt: skip
    return [
        ("Localisations", f"{table.count:,}{of_all}"),
        *channels,
        *_given(
            ("Median uncertainty", "{:.1f} nm", table.median_uncertainty_nm),
            ("Precision (NeNA)", "{:.1f} nm", table.nena_nm),
            ("Resolution (FRC)", "{:.0f} nm", table.resolution_nm),
            (f"Drift by {table.drift_source}", "to {:.1f} nm", table.drift_uncertainty_nm),
            ("Views registered by", "{}", views and views.source),
            ("Their pairs lie apart", "{:.0f} nm", views and views.residual_nm),
            ("Their planes lie apart", "{:.0f} nm", views and views.planes_apart_nm),
            (f"Gain, {table.gain_source}", "{:.3g} counts/photon", table.gain_source != "assumed" and table.gain),
            ("Excess noise", "{:g}", (table.excess_noise or 1) > 1 and table.excess_noise),
        ),
    ]
