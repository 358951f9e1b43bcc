"""Two views, on maps and layouts that the product isn't told."""

from dataclasses import replace

import numpy as np
import pytest
import tifffile
from click.testing import CliRunner
from helpers import DEEP, OPTICS, noise_movie, paired, reasons, write_movie

from napari_blind_decon import InputError, deconvolve, load_molecules, localize
from napari_blind_decon.calibrate.views.registration import by_beads, updated_by_beads
from napari_blind_decon.cli import main
from napari_blind_decon.preprocess.halves import gap_of, split_layout
from napari_blind_decon.simulate import Acquisition, Optics, simulate
from napari_blind_decon.simulate.views import Views, film, side_by_side

BASE = Acquisition(Optics(coma=0.3), 130, (47, 58), 0.3, photons=5000)
DYES = Views(BASE, Optics(wavelength_nm=720, astigmatism=0.2), (0.3, 0.7), signs=(-1, 1), degrees=-2, bend=0.5)
COLOURS = Views(replace(BASE, shape=(64, 70), beads=5), Optics(wavelength_nm=580), (0, 1), signs=(1, -1))


def matched(table, truth, shape):
    """The inner rows and their molecules, the Jaccard index, and their offsets in px."""
    table, truth = (
        rows[np.all((at > 6) & (at < np.subtract(shape, 7)), axis=1)]
        for rows, at in ((table, np.c_[table["y"], table["x"]]), (truth, truth[:, 1:3]))
    )
    i, j, jaccard = paired(table, truth)
    return table[i], truth[j], jaccard, np.c_[table["y"], table["x"]][i] - truth[j, 1:3]


@pytest.fixture(scope="module")
def dyes():
    frames, truth = film(DYES)
    movie = side_by_side(frames, 1, gap=6, margin=14)
    return movie, truth, localize(movie, views="top-bottom", pixel_size=100)


@pytest.fixture(scope="module")
def colours():
    frames, truth = film(COLOURS, 2)
    return frames, truth, localize(frames, views="channels", pixel_size=100)


def test_dyes_on_a_mirrored_bent_camera_with_its_gap_off_the_middle(dyes):
    _, truth, found = dyes
    report = found.report
    assert (report.settings.rows, report.settings.second_part) == ((0, 47), (53, 114))
    assert (report.registration.source, report.registration.mirrored, report.registration.degree > 1) == (
        "molecules",
        True,
        True,
    )
    rows, true, jaccard, offsets = matched(found.molecules, truth, BASE.shape)
    assert jaccard > 0.92
    assert np.median(np.abs(offsets - np.median(offsets, axis=0))) < 0.04
    assert np.median(rows["photons"] / true[:, 3]) == pytest.approx(1, abs=0.12)
    assert report.dyes.shares == pytest.approx((0.3, 0.7), abs=0.02)
    assert np.mean(rows["channel"] != true[:, 5]) < 0.01 + 2 * max(report.dyes.crosstalk) < 0.04


def test_limits_drop_what_lies_between_and_all_of_it_reopens(dyes, tmp_path):
    found = dyes[2].refined(dye_limits="0.33:0.67")
    assert 0 < len(found.molecules) < len(dyes[2].molecules)
    assert not np.any((found.molecules["share"] > 0.33) & (found.molecules["share"] < 0.67))
    found.save(tmp_path)
    with tifffile.TiffFile(tmp_path / "reconstruction.tif") as file:
        assert (file.series[0].axes, file.imagej_metadata["mode"]) == ("CYX", "composite")
    assert tifffile.imread(tmp_path / "psf_second.tif").max() < tifffile.imread(tmp_path / "psf.tif").max()
    again = load_molecules(tmp_path)
    np.testing.assert_array_equal(again.molecules["channel"], found.molecules["channel"])
    assert set(again.refined(link=True).molecules["channel"]) == {0, 1}


def test_the_report_and_the_calibration_repeat_the_run(dyes, tmp_path):
    movie, _, found = dyes
    found.save(tmp_path / "a")
    arguments = [
        "localize",
        write_movie(tmp_path / "m.tif", movie),
        "--settings",
        tmp_path / "a/report.json",
        "--psf",
        tmp_path / "a",
        "-o",
        tmp_path / "b",
    ]
    done = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    assert load_molecules(tmp_path / "b").report.dyes.counts == pytest.approx(found.report.dyes.counts, rel=0.03)


def test_a_plain_run_notices_a_split_camera_and_only_that(dyes, truth, colours):
    found = localize(dyes[0], pixel_size=100, refit=False)
    assert found.report.verdicts.table == "doubtful"
    assert "--views top-bottom" in " ".join(found.report.notices)
    for frames in (
        truth.movie,
        np.concatenate([truth.movie[:60], truth.movie[70:]], 2),
        side_by_side(colours[0], 2, 0),
    ):
        assert split_layout(frames[::3].astype(np.float32)) is None


def test_a_seam_with_no_gap_is_found(colours):
    frames = np.concatenate([colours[0][:, 0], colours[0][:, 1, :, :50] + 12], 2)
    assert gap_of(frames.astype(np.float32), 2) == (70, 70)


def test_two_planes_give_z_with_no_lens():
    first = replace(
        BASE, optics=Optics(aperture=1.2, coma=0.15, sample_index=1.518), frames=170, depth_nm=450, density=0.2
    )
    frames, truth = film(Views(first, replace(first.optics, coma=-0.1), (0.55,), apart_nm=600))
    found = localize(side_by_side(frames, 2, 3), views="left-right", pixel_size=100, fit_z=True, **OPTICS)
    rows, true, jaccard, _ = matched(found.molecules, truth, BASE.shape)
    line = np.polyfit(true[:, 4], rows["z"], 1)
    assert (jaccard > 0.88, found.report.dyes.counts) == (True, (len(found.molecules),))
    assert (abs(line[0]), found.report.registration.planes_apart_nm / 600) == pytest.approx((1, 1), abs=0.07)
    assert np.median(np.abs(rows["z"] - np.polyval(line, true[:, 4]))) < 20


def apart(found, truth):
    each = (
        matched(found.molecules[found.molecules["channel"] == n], truth[truth[:, 5] == n], COLOURS.first.shape)
        for n in (0, 1)
    )
    first, second = (np.median(offsets, axis=0) if jaccard > 0.85 else np.nan for _, _, jaccard, offsets in each)
    return np.linalg.norm(first - second)


def test_beads_in_the_movie_register_two_colours(colours):
    _, truth, found = colours
    assert (found.report.registration.source, found.report.registration.same_blinks) == ("beads", False)
    assert np.all(np.diff(found.molecules["frame"]) >= 0)
    assert apart(found, truth) < 0.08


def test_without_beads_only_a_picture_or_a_calibration_registers(colours, tmp_path):
    frames, truth = film(replace(COLOURS, first=replace(COLOURS.first, beads=0, frames=60)), 3)
    second = write_movie(tmp_path / "second.tif", frames[:50, 1])
    options = {"views": "channels", "second": second, "pixel_size": 100, "refit": False}
    bare = localize(frames[:, 0], **options).report
    assert (bare.registration.source, bare.verdicts.table, "not registered" in reasons(bare, "table")[0]) == (
        None,
        "doubtful",
        True,
    )
    beads = film(replace(COLOURS, first=replace(COLOURS.first, beads=6, frames=1, density=1e-3)), 4)[0][0]
    tifffile.imwrite(tmp_path / "beads.tif", beads, imagej=True, metadata={"axes": "CYX"})
    colours[2].save(tmp_path / "earlier")
    truth = truth[(truth[:, 5] == 0) | (truth[:, 0] < 50)]
    for name, source in (("beads.tif", "beads"), ("earlier", "calibration")):
        found = localize(frames[:, 0], register_by=tmp_path / name, **options)
        assert (found.report.registration.source, apart(found, truth) < 0.12) == (source, True)


def test_a_dark_view_gets_a_notice_and_an_unlike_one_an_error(truth, tmp_path):
    result = deconvolve(np.stack([noise_movie(truth.movie.shape), truth.movie], 1), views="channels")
    assert result.report.verdict == "reliable"
    assert "The first view gives no PSF" in " ".join(result.report.notices)
    with pytest.raises(InputError, match="don't match"):
        deconvolve(
            write_movie(tmp_path / "a.tif", truth.movie),
            views="channels",
            second=write_movie(tmp_path / "b.tif", truth.movie, 160),
        )
    with pytest.raises(InputError, match="no channel after"):
        deconvolve(truth.movie, views="channels")


def test_a_few_blinks_that_meet_by_chance_are_no_split_camera():
    few = replace(DEEP, frames=48, density=0.15)
    lasting = replace(few, frames=10, shape=(96, 96), on_frames=6)
    movies = [movie for seed in range(15) for movie in (simulate(few, seed).movie[::2], simulate(lasting, seed).movie)]
    assert list(map(split_layout, movies)) == [None] * 30


def test_the_movies_own_beads_overrule_a_saved_map(colours, tmp_path):
    colours[2].save(tmp_path)
    frames, truth = film(replace(COLOURS, first=replace(COLOURS.first, beads=2, frames=70), shift=(-0.4, 3.4)), 5)
    found = localize(frames, views="channels", pixel_size=100, psf=tmp_path)
    assert (found.report.registration.source, apart(found, truth) < 0.08) == ("beads", True)


@pytest.mark.parametrize(("beads", "degrees"), [(1, 1.0), (2, 1.5), (4, 1.5), (30, 0.0)])
def test_few_beads_move_an_earlier_map_and_keep_its_distortion(beads, degrees):
    shape, rng = (200, 240), np.random.default_rng(beads)
    before = Views(replace(BASE, shape=shape), Optics(), (0, 1), signs=(1, -1), bend=1.5)
    today = replace(before, shift=(0.3, 1.4), degrees=degrees, bend=1.5 if beads < 30 else -1.0)
    slide, own, anywhere = (rng.uniform(0, shape, (count, 2)) for count in (60, beads, 200))
    earlier = by_beads(slide, before.in_second(slide), shape).view_map
    found = updated_by_beads(earlier, own, today.in_second(own) + rng.normal(0, 0.01, own.shape), shape)
    assert np.abs(found.view_map(anywhere) - today.in_second(anywhere)).max() < 0.1
    assert updated_by_beads(earlier, own[:1], today.in_second(own[:1]) + 40, shape) is None


def test_two_views_together_part_molecules_that_neither_does(dyes):
    crowd = replace(DYES, first=replace(BASE, density=1.2, on_frames=3, frames=80))
    frames, truth = film(crowd, 1)
    found = localize(side_by_side(frames, 1, gap=6, margin=14), psf=dyes[2], views="top-bottom", pixel_size=100)
    assert matched(found.molecules, truth, BASE.shape)[2] > 0.9
