"""A program with what version 0.9.0 added. Edit it only for a break that CHANGELOG.md lists."""

import numpy as np

import napari_blind_decon as nbd


def test_blinks_and_a_close_up(found, tmp_path):
    rows, blinks = found.molecules, found.refined(link=True).molecules
    assert set(rows["blink"]) <= set(blinks["blink"])
    assert blinks["detections"].sum() >= len(rows) > len(blinks)
    assert found.report.molecules.frc_is_precision in (False, True)
    found.save(tmp_path)
    np.testing.assert_array_equal(nbd.load_molecules(tmp_path).refined(link=True).molecules, blinks)
    part = found.close_up((10, 14), (20, 26), zoom=64)
    assert (part.image.shape, part.z, part.zoom) == ((256, 384), None, 64)
    assert found.close_up((10, 14), (20, 26)).zoom > 8
