"""The specimen's drift, from its own structure and from any beads."""

from .decision import DriftDecision, find_drift, measure_drift
from .path import Drift

__all__ = ["Drift", "DriftDecision", "find_drift", "measure_drift"]
