"""The benchmarks use the package's private names, and nothing else would notice when one of those goes."""

from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
OURS = [
    path for path in sorted((ROOT / "benchmarks").rglob("*.py")) if path.parent.name != "sides"
]  # those are rivals'


@pytest.mark.parametrize("path", OURS, ids=lambda path: path.relative_to(ROOT).as_posix())
def test_each_imports(path):
    module = import_module(".".join(path.relative_to(ROOT).with_suffix("").parts))
    assert module.__doc__


def test_the_trust_benchmark_scores_a_3d_movie_from_our_own_simulator():
    trial = import_module("benchmarks.trust.trial").tried(5000)
    assert set(trial.features) == {"psf", "false", "missed", "scale"} <= set(trial.errors)
