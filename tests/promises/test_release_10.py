"""A program with what version 1.0.0 added. Edit it only for a break that CHANGELOG.md lists."""

import pytest

import napari_blind_decon as nbd


def test_following(movie_file, tmp_path):
    notices = []
    options = {"output": tmp_path / "out", "psf_only": True, "overwrite": False, "join": False, "molecules": False}
    results = nbd.follow(movie_file, idle=600, on_progress=lambda update: notices.append(update.notice), **options)
    first = next(results)
    results.close()
    reading = first.live.readings[-1]
    assert (first.live.recorded, first.live.skipped, first.settings.frames) == (130, 0, (30, 130))
    assert (reading.frame, reading.focus_nm, reading.spherical) == (80, None, None)
    assert reading.fwhm_px == pytest.approx(first.report.psf.fwhm_x_px, rel=0.2)
    assert reading.molecules > 0
    assert nbd.load_report(tmp_path / "out/report.json").verdict == "reliable"
    assert all(isinstance(notice, str) for notice in notices)
    *_, last = nbd.follow(movie_file, idle=0.1)
    assert (last.live, last.report.shape[0]) == (None, 130)
