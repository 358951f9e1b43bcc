"""Verdicts, reasons and notices follow from findings, and nothing is told twice or left behind."""

import json
import shutil
from pathlib import Path

import pytest
from helpers import codes

import napari_blind_decon as nbd
from napari_blind_decon.findings import Words, doubt, judged, notice, of_two_views
from napari_blind_decon.pipeline.reporting import NO_PSF
from napari_blind_decon.report import Report
from napari_blind_decon.wording import brief, text_of
from napari_blind_decon.wording.sentences import CATALOGUE

FILES = Path(__file__).parents[1] / "files"
GOOD_PSF = judged("psf", "error: small", "reliable", error=0.02, count=900)
GOOD_TABLE = judged("table", "false: few", "reliable", false=0.01, missed=0.1)


def report_of(*findings):
    return Report.of(findings, psf=NO_PSF, shape=(9, 9, 9), settings=nbd.Settings(), seed=0)


def test_each_verdict_is_that_of_its_gravest_finding():
    report = report_of(GOOD_PSF, GOOD_TABLE, doubt("table", "kind of camera"), notice("movie", "dense"))
    assert (report.verdict, dict(report.verdicts)) == ("doubtful", {"psf": "reliable", "table": "doubtful", "z": None})
    assert [ground.code for ground in report.grounds] == ["error", "kind of camera", "false"]
    assert (len(report.notices), len(report.reasons)) == (1, 3)


def test_a_second_view_adds_its_doubts_and_only_its_own_notices():
    dense, blank = notice("movie", "dense"), notice("movie", "blank frames", count=3)
    assert codes(report_of(*of_two_views([GOOD_PSF], [GOOD_PSF])), "psf") == {"error"}
    report = report_of(*of_two_views([GOOD_PSF, dense], [doubt("psf", "haze"), dense, blank]))
    assert (report.verdict, codes(report, "psf")) == ("doubtful", {"error", "second haze"})
    assert [text.startswith("Second view: ") for text in report.notices] == [False, True]


def test_a_verdict_is_one_line_with_one_remedy_and_the_dock_names_no_flag():
    reasons = [doubt("psf", "error", error=0.2), doubt("psf", "crowding"), doubt("psf", "saturation")]
    line = brief(reasons)
    assert ("20%" in line, "fewer lit" in line, "less gain" in line) == (True, True, False)
    gain = doubt("table", "gain: assumed")
    assert ["--gain" in text_of(gain, with_flags=with_flags) for with_flags in (True, False)] == [True, False]


def test_flags_belong_to_a_remedy_and_each_sentence_ends():
    for entry in (entry for entries in CATALOGUE.values() for entry in entries.values() if isinstance(entry, Words)):
        assert entry.says.endswith("."), entry
        assert entry.remedy or not entry.flags, entry


def test_a_saved_finding_reads_the_same_when_its_code_is_unknown(found, tmp_path):
    found.save(tmp_path)
    content = json.loads((tmp_path / "report.json").read_text())
    content["findings"].append({"about": "table", "code": "retired", "words": {"says": "Keep {this} as it is."}})
    (tmp_path / "report.json").write_text(json.dumps(content))
    assert "Keep {this} as it is." in nbd.load_molecules(tmp_path).refined(link=True).report.notices


@pytest.mark.parametrize("version", [3, 4, 5, 6, 7, 8])
def test_results_of_each_format_keep_all_that_they_said_when_saved_again(version, tmp_path):
    folder = shutil.copytree(FILES / f"format_{version}", tmp_path / "earlier")
    before = json.loads((folder / "report.json").read_text())
    nbd.load_molecules(folder).save(tmp_path / "again")
    after = json.loads((tmp_path / "again/report.json").read_text())
    assert after["format_version"] == 11
    assert set(after["notices"]) >= set(before["notices"])
    for key in ("verdict", "reasons", "evidence", "objective", "shape", "aberrations", "estimated_error"):
        assert after[key] == before[key], key
    for key in ("count", "gain", "offset", "drift", "drift_z", "nena_nm", "per_frame", "fitted_count"):
        assert after["molecules"][key] == before["molecules"][key], key


def test_an_earlier_formats_notice_of_beads_goes_when_they_are_kept():
    opened = nbd.load_molecules(FILES / "format_6")
    told = [sum("beads" in text for text in each.report.notices) for each in (opened, opened.refined(keep_beads=True))]
    assert told == [1, 0]
