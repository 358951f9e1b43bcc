"""The specimen's drift, from its own structure and from any beads."""

from .finding import NOT_MEASURED, NOTICES, DriftFinding, find_drift, measure_drift
from .path import Drift

__all__ = ["NOTICES", "NOT_MEASURED", "Drift", "DriftFinding", "find_drift", "measure_drift"]
