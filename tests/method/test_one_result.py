"""One kind of result serves every step, and its alignment reaches all that it hands out."""

import ast
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from helpers import OPTICS
from hypothesis import given
from hypothesis import strategies as st

import napari_blind_decon as nbd
from napari_blind_decon.io.reading.results import SavedResults
from napari_blind_decon.model.alignment import Alignment
from napari_blind_decon.pipeline.reopen import resumed
from napari_blind_decon.progress import Progress

TURNED = {"shift_y": 0.5, "shift_x": -1.25, "shift_z": 120, "flip_z": True}
SHIFTS = st.integers(-400, 400).map(lambda quarters: quarters / 4)
ALIGNMENTS = st.builds(Alignment, SHIFTS, SHIFTS, st.booleans(), SHIFTS, st.booleans())


@given(ALIGNMENTS, ALIGNMENTS)
def test_rows_that_were_saved_one_way_can_be_brought_to_any_other(saved, wanted):
    rows = np.array([(3.5, 7.25, -90)], [(name, "f4") for name in "yxz"])
    assert wanted.since(saved).rows(saved.rows(rows.copy())) == wanted.rows(rows.copy())


def test_aligning_moves_the_table_and_keeps_the_rows_that_a_filter_chose(found_in_3d):
    upper = found_in_3d.refined(filter_z="50:")
    moved = upper.aligned(**TURNED)
    np.testing.assert_allclose(moved.molecules["x"], upper.molecules["x"] + 1.25, atol=1e-4)
    np.testing.assert_allclose(moved.molecules["z"], 120 - upper.molecules["z"], atol=1e-3)
    np.testing.assert_array_equal(moved.aligned().molecules, upper.molecules)


def test_flipping_z_leaves_the_strehl_ratio(deep_result):
    in_water = deep_result.with_z(**OPTICS | {"sample_index": 1.33})
    assert in_water.aligned(flip_z=True).report.depth.strehl == in_water.report.depth.strehl


def test_results_that_are_taken_up_on_their_movie_are_aligned_once(found_in_3d, deep, tmp_path):
    turned = found_in_3d.aligned(**TURNED)
    turned.save(tmp_path)
    again = resumed(tmp_path / "report.json", SavedResults.at(tmp_path / "report.json"), deep.movie, Progress())
    assert (again.report.depth, again.report.aberrations) == (turned.report.depth, turned.report.aberrations)
    np.testing.assert_allclose(again.psf_3d.images, turned.psf_3d.images, atol=1e-6)
    both = again.aligned().with_table_of(nbd.load_molecules(tmp_path), Progress())
    np.testing.assert_allclose(both.molecules["z"], found_in_3d.molecules["z"], atol=1e-3)
    assert both.report.reasons == found_in_3d.report.reasons


def test_a_result_serves_as_the_psf_just_as_its_saved_folder_does(result, truth, tmp_path):
    result.save(tmp_path, psf_only=True)
    direct, saved = (nbd.localize(truth.movie[:40], pixel_size=100, psf=psf) for psf in (result, tmp_path))
    np.testing.assert_array_equal(direct.molecules, saved.molecules)
    assert direct.report.estimated_error == saved.report.estimated_error >= result.report.estimated_error
    assert saved.report.psf.fwhm_error >= result.report.psf.fwhm_error


def test_what_a_result_lacks_is_named(result):
    with pytest.raises(nbd.InputError, match="Use localize"):
        _ = result.molecules
    with pytest.raises(nbd.InputError, match="without their movie"):
        _ = nbd.load_molecules(Path(__file__).parents[1] / "files/format_6").frames


def test_no_two_classes_share_a_name():
    modules = (ast.parse(path.read_text("utf-8")) for path in Path(nbd.__file__).parent.rglob("*.py"))
    names = Counter(node.name for module in modules for node in module.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []
