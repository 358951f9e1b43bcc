"""Machine code on disk never outlives its sources."""

import subprocess
import sys

import pytest

MAIN = """
from napari_blind_decon.compiled import compiled
from .helper import scaled

@compiled
def answer():
    return scaled(1)
"""
HELPER = """
from napari_blind_decon.compiled import inner
{imports}

@inner
def scaled(value):
    return {factor} * value
"""


@pytest.mark.parametrize(
    ("imports", "name", "home"),
    [
        ("from .constants import FACTOR", "FACTOR", "constants.py"),
        ("from . import constants", "constants.FACTOR", "constants.py"),
        ("if True:\n    import fitter.constants", "fitter.constants.FACTOR", "constants.py"),
        ("from fitter import FACTOR", "FACTOR", "__init__.py"),
    ],
)
def test_a_change_to_an_imported_file_is_compiled_and_no_change_is_not(tmp_path, imports, name, home):
    (package := tmp_path / "fitter").mkdir()
    (package / "main.py").write_text(MAIN)
    (package / "helper.py").write_text(HELPER.format(imports=imports, factor=name))

    def answer_and_cache_hits(factor):
        (package / home).write_text(f"FACTOR = {factor}")
        script = "from fitter.main import answer; print(answer(), sum(answer.stats.cache_hits.values()))"
        return subprocess.check_output([sys.executable, "-B", "-c", script], cwd=tmp_path, text=True).split()

    assert [answer_and_cache_hits(factor) for factor in (2, 2, 3)] == [["2", "0"], ["2", "1"], ["3", "0"]]
