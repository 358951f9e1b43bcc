"""A program with what version 0.6.0 added. Edit it only for a break that CHANGELOG.md lists."""

import napari_blind_decon as nbd


def test_a_result_is_a_psf_and_its_table_can_be_aligned(truth, result, tmp_path):
    found = nbd.localize(truth.movie[:40], pixel_size=100, psf=result).aligned(shift_x=1)
    assert (found.frames.shape, len(found.molecules) > 0) == ((40, 41, 53), True)
    files = found.save(tmp_path)
    assert (set(files), files[-1].name) == (set(tmp_path.iterdir()), "report.json")


def test_findings(result):
    (finding,) = result.report.findings
    assert (finding.about, finding.code.split(":")[0], finding.verdict) == ("psf", "error", "reliable")
    assert (finding.view, finding.channel, type(finding.figures)) == (0, None, dict)
    assert set(dict(finding.words)) == {"says", "details", "remedy", "flags"}
