"""The specimen's drift, from its own structure and from any beads."""

from .decision import NOT_MEASURED, NOTICES, DriftDecision, find_drift, measure_drift
from .path import Drift

__all__ = ["NOTICES", "NOT_MEASURED", "Drift", "DriftDecision", "find_drift", "measure_drift"]
