"""A program with what version 0.7.0 added. Edit it only for a break that CHANGELOG.md lists."""


def test_the_better_psf_is_named(result):
    compared = result.compared_with("2px")
    assert (compared.report.fista.better, compared.report.fista.undecided) == ("recovered", None)
    assert compared.report.fista.conclusion
    assert compared.comparison.recovered_frames.shape == compared.comparison.frames.shape


def test_the_psf_in_focus_is_saved_where_it_is_known(result, deep_result, tmp_path):
    assert result.psf_in_focus is None
    assert deep_result.psf_in_focus.argmax() == deep_result.psf_in_focus.size // 2
    assert tmp_path / "psf_in_focus.tif" in deep_result.save(tmp_path, psf_only=True)
