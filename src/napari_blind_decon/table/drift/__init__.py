"""The specimen's drift, from its own structure and from any beads."""

from .path import NOT_MEASURED, Drift, measure_drift

__all__ = ["NOT_MEASURED", "Drift", "measure_drift"]
