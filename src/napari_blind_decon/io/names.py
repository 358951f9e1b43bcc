"""The names of those of a result's files that are read again. `pipeline/files.py` lists all that are written."""

from __future__ import annotations

from pathlib import Path

REPORT, CALIBRATION, TABLE, FITTED = "report.json", "calibration.h5", "molecules.csv", "fitted.h5"
PSF, PSF_MAP, PSF_3D = "psf.tif", "psf_map.tif", "psf_3d.tif"


def file_beside(report: Path, name: str) -> Path:
    """Return the place of a file of the same results. Those that the dock exports one by one share a prefix."""
    return report.with_name(report.name.removesuffix(REPORT) + name)
