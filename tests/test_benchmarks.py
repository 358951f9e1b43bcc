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
