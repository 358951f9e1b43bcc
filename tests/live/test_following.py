"""`follow` and `--follow`, against a camera in another process."""

import json
import signal
import subprocess
import sys
from contextlib import closing
from dataclasses import replace
from itertools import chain

import numpy as np
import pytest
import tifffile
from helpers import DEEP, SMALL, centred_error, codes, paired

import napari_blind_decon as nbd
from benchmarks.cameras import Camera
from napari_blind_decon.calibrate.readings import MOST_READINGS, Reading, is_mirrored, with_reading
from napari_blind_decon.io.saving.growing_table import GrowingTableFile
from napari_blind_decon.io.saving.table import write_table
from napari_blind_decon.model.alignment import Alignment
from napari_blind_decon.model.images.measures import half_maximum, psf_error
from napari_blind_decon.model.pupil import DEPTH
from napari_blind_decon.pipeline.live import folder, follower
from napari_blind_decon.simulate import Optics, simulate
from napari_blind_decon.simulate.camera import SimulatedCamera
from napari_blind_decon.simulate.optics import pupil_of
from napari_blind_decon.simulate.views import SAMPLE_DYES, film, side_by_side
from napari_blind_decon.table import store
from napari_blind_decon.table.store import Table


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    monkeypatch.setattr(follower, "PAUSE_SECONDS", 0.3)
    monkeypatch.setattr(folder, "REST_SECONDS", 0)
    monkeypatch.setattr(folder, "WRITING_SHARE", np.inf)


def until(results, holds):
    return next(result for result in results if holds(result))


def at(end):
    return lambda result: result.settings.frames[1] == end


def listed_to(end):
    return lambda result: result.report.molecules and result.report.molecules.frames[1] == end


def following(camera, **options):
    """A test that waits in vain fails at the movie's end, and doesn't hang."""
    return closing(nbd.follow(camera.path, **{"pixel_size": 100, "idle": 60} | options))


def test_the_folder_is_whole_throughout_and_the_end_equals_an_analysis_afterwards(truth, tmp_path):
    out, notices = tmp_path / "out", set()
    with Camera("Micro-Manager", tmp_path / "camera", truth.movie) as camera:
        options = {"molecules": True, "output": out, "frames": (0, 130), "on_progress": lambda u: notices.add(u.notice)}
        with following(camera, **options) as results:
            camera.film(40, 100, wait=False)
            first = until(results, listed_to(40))
            assert (first.report.verdicts.psf, codes(first.report, "table")) == ("reliable", {"unfinished"})
            assert centred_error(first.psf, truth.psf) < 0.06
            assert first.live.readings[-1].molecules == pytest.approx(np.sum(truth.molecules[:, 0] < 40) / 40, rel=0.1)
            camera.wait()
            camera.film(70)
            until(results, listed_to(110))
            camera.film(10)
            later = until(results, listed_to(120))
            assert paired(later.molecules, truth.molecules[truth.molecules[:, 0] < 120])[-1] > 0.85
            assert later.reconstruction.sum() == pytest.approx(len(later.molecules), rel=0.03)
            assert len(first.molecules) == np.sum(later.molecules["frame"] < 40)
            saved = nbd.load_molecules(out)
            assert len(saved.molecules) == saved.report.molecules.count > 0
            assert not saved.report.notices_on("table")
            camera.film(10)
            *_, last = results
    assert last.live is None
    assert any("paused" in notice for notice in notices)
    nbd.localize(camera.path, pixel_size=100, frames=(0, 130)).save(afterwards := tmp_path / "afterwards")
    assert {path.name for path in out.iterdir()} == {path.name for path in afterwards.iterdir()}
    for name in ("molecules.csv", "psf.tif", "reconstruction.tif"):
        assert (out / name).read_bytes() == (afterwards / name).read_bytes()
    assert nbd.load_report(out / "report.json").verdicts == last.report.verdicts


def test_a_change_of_the_optics_shows_in_100_frames_and_a_calibration_serves_the_table(truth, result, tmp_path):
    other = simulate(replace(SMALL, optics=Optics(defocus=0.7, coma=-0.4), frames=100), 2)
    with Camera("TIFF", tmp_path / "camera", np.concatenate([truth.movie, other.movie])) as camera:
        camera.film(130)
        with following(camera, molecules=True, psf=result) as results:
            before = until(results, lambda each: listed_to(130)(each) and at(130)(each))
            camera.film(100)
            after = until(results, at(230))
    assert paired(before.molecules, truth.molecules)[-1] > 0.85
    assert psf_error(before.psf, truth.psf) < 0.05 > psf_error(after.psf, other.psf)
    for shown, true in ((before, truth), (after, other)):
        assert shown.live.readings[-1].fwhm_px == pytest.approx(np.prod(half_maximum(true.psf)[:2]) ** 0.5, rel=0.015)


def test_a_display_that_falls_behind_says_so_and_the_table_gets_every_frame(truth, tmp_path, monkeypatch):
    monkeypatch.setattr(follower, "PAUSE_SECONDS", 60)
    notices = []
    with Camera("NDTiff", tmp_path / "camera", truth.movie) as camera:
        camera.film(50)
        with following(camera, molecules=True, on_progress=lambda update: notices.append(update.notice)) as results:
            next(results)
            camera.film(340)
            latest = until(results, at(390))
            assert latest.live.skipped == 240
            monkeypatch.setattr(follower, "PAUSE_SECONDS", 0)
            frames = until(chain([latest], results), listed_to(390)).molecules["frame"]
    assert any("skips frames" in notice for notice in notices)
    assert np.all(np.diff(frames) >= 0)
    assert np.bincount(frames // 130) == pytest.approx([len(frames) / 3] * 3, rel=0.03)


def test_a_replaced_movie_ends_the_following_and_its_results_stay(truth, tmp_path):
    with Camera("TIFF", tmp_path / "camera", truth.movie) as camera:
        camera.film(70)
    with following(camera, molecules=True, output=tmp_path / "out") as results:
        kept = until(results, listed_to(70))
        tifffile.imwrite(camera.path, truth.movie[::-1])
        with pytest.raises(nbd.InputError, match="was replaced"):
            list(results)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "out/psf.tif"), kept.psf)
    assert len(nbd.load_molecules(tmp_path / "out").molecules) == len(kept.molecules)
    assert np.isfinite(kept.frames[-1]).all()
    kept.refined(link=True).save(tmp_path / "linked")
    assert len(nbd.load_molecules(tmp_path / "linked").refined(link=False).molecules) == len(kept.molecules)
    assert "Frames: 70" in (tmp_path / "linked/molecules.yaml").read_text()


def test_a_closed_shutter_is_told_and_following_goes_on(truth, tmp_path):
    dark = np.random.default_rng(0).poisson(100, (50, *truth.movie.shape[1:])).astype(np.uint16)
    with Camera("folder", tmp_path / "camera", np.concatenate([dark, truth.movie])) as camera:
        camera.film(50)
        with following(camera, output=tmp_path / "out") as results:
            assert (next(results).report.verdict, (tmp_path / "out").exists()) == ("failed", False)
            camera.film(130)
            lit = until(results, at(180))
    assert [reading.fwhm_px is None for reading in lit.live.readings] == [True, False]
    assert nbd.load_report(tmp_path / "out/report.json").settings.frames == (80, 180)


def test_two_dyes_on_a_split_camera(tmp_path):
    setup = replace(SAMPLE_DYES, first=replace(SAMPLE_DYES.first, frames=140))
    with Camera("TIFF", tmp_path / "camera", side_by_side(film(setup)[0], 2, gap=5)) as camera:
        camera.film(70)
        with following(camera, molecules=True, views="left-right") as results:
            until(results, listed_to(70))
            camera.film(70)
            found = until(results, listed_to(140))
    assert found.report.dyes.counts == tuple(np.bincount(found.molecules["channel"]))
    assert found.report.dyes.shares == pytest.approx(setup.shares, abs=0.05)
    assert len(found.reconstruction) == 2


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"pixel_size": None, "molecules": True}, "pixel size"),
        ({"na": 1.4}, "wavelength"),
        ({"fit_z": True}, "z needs"),
        ({"rows": (0, 500)}, "reach beyond"),
        ({"fista": "no such file.tif"}, "no such file"),
        ({"idle": 0}, "more than 0"),
    ],
)
def test_what_would_fail_at_the_end_is_refused_at_once(options, cause, truth, tmp_path):
    with Camera("TIFF", tmp_path / "camera", truth.movie) as camera:
        camera.film(20)
        with following(camera, **options) as results, pytest.raises(nbd.InputError, match=cause):
            next(results)


def test_a_movie_that_never_comes_is_named_and_earlier_results_are_safe(saved_psf, tmp_path):
    with pytest.raises(nbd.InputError, match=r"never\.tif does not exist"):
        list(nbd.follow(tmp_path / "never.tif", idle=0.2))
    with pytest.raises(nbd.InputError, match="exists already"):
        list(nbd.follow(tmp_path / "never.tif", output=saved_psf))
    with pytest.raises(nbd.InputError, match="is an input"):
        list(nbd.follow(tmp_path / "never.tif", psf=saved_psf, output=saved_psf, overwrite=True))


@pytest.mark.skipif(sys.platform == "win32", reason="it has no such signal")
def test_ctrl_c_keeps_what_there_is(truth, tmp_path):
    with Camera("ImageJ", tmp_path / "camera", truth.movie) as camera:
        camera.film(70)
        arguments = "localize", camera.path, "-o", tmp_path / "out", "--pixel-size", "100", "--follow", "60"
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}
        with subprocess.Popen([sys.executable, "-m", "napari_blind_decon", *arguments], **pipes) as command:
            line = next(line for line in command.stdout if "so far" in line)
            command.send_signal(signal.SIGINT)
            errors = command.communicate()[1]
    assert (command.returncode, line[:21]) == (130, "Frames 0:70: reliable")
    assert "the camera has paused" in errors
    assert "Stopped. The results so far are in" in errors
    report = json.loads((tmp_path / "out/report.json").read_text("utf-8"))
    assert {path.name for path in (tmp_path / "out").iterdir()} == {*report["files"], "report.json"}
    assert f"{len(nbd.load_molecules(tmp_path / 'out').molecules):,} localisations so far" in line


def test_the_spherical_term_follows_the_simulated_collar():
    camera, readings = SimulatedCamera(0), []
    with following(camera, molecules=True, **camera.optics) as results:
        for collar in (0.135, camera.best_collar_mm + 0.015):
            camera.collar_mm = collar
            camera.film(100)
            result = until(results, at(camera.count))
            readings.append(result.live.readings[-1])
            assert readings[-1].spherical == pytest.approx(camera.spherical, abs=0.04)
            assert readings[-1].molecules == pytest.approx(10.3, rel=0.2)  # what the sample's density gives
        assert "z" not in until(chain([result], results), lambda each: each.report.molecules).molecules.dtype.names
    assert readings[0].spherical < -0.2 < 0.1 < readings[1].spherical


def test_a_collar_that_brings_the_whole_spherical_term_to_zero_is_the_best_one_deep_in_water():
    pupils = [
        pupil_of(Optics(aperture=1.3, spherical=term, sample_index=1.33, focus_um=3)) for term in np.r_[-1:1:0.05]
    ]
    best = max(pupils, key=lambda pupil: pupil.strehl())
    assert abs(best.whole_spherical()) < 0.08 < 0.3 < abs(best.values[6])
    assert best.values[DEPTH] == 3


def test_a_stretch_that_counts_z_the_other_way_is_noticed(found_in_3d):
    channel = found_in_3d.channel
    mirrored = Alignment(flip_z=True).calibration(found_in_3d.calibration).first
    assert (is_mirrored(channel, channel), is_mirrored(mirrored, channel)) == (False, True)


def test_the_readings_stay_few_and_cover_the_whole_time():
    readings = ()
    for frame in range(0, 360_000, 50):
        readings = with_reading(readings, Reading(frame))
    frames = [reading.frame for reading in readings]
    assert (len(frames) <= MOST_READINGS, frames[0], frames[-1]) == (True, 0, 359_950)
    assert 0 < min(np.diff(frames)) <= max(np.diff(frames)) < 20_000


def test_a_growing_table_and_its_file_only_gain_the_new_rows(found, tmp_path, monkeypatch):
    monkeypatch.setattr(store, "MEMORY_ROWS", 250)
    rows, path, file = found.molecules, tmp_path / "molecules.csv", GrowingTableFile(tmp_path / "hidden")
    tables = [Table.of(rows[:100])]
    for end in range(200, 700, 100):
        tables.append(tables[-1].extended(rows[end - 100 : end]))
        if end == 500:
            path.write_text("as a spreadsheet saved it")
        file.write(tmp_path / "new", tables[-1], 100)
        if path.exists():
            path.replace(file.hidden)
        (tmp_path / "new").replace(path)
        write_table(tmp_path / "at once", Table.of(rows[:end]), 100)
        assert path.read_bytes() == (tmp_path / "at once").read_bytes()
    for table in tables:
        np.testing.assert_array_equal(np.concatenate(list(table.chunks())), rows[: len(table)])


def test_a_cylindrical_lens_that_is_put_in_does_not_double_the_molecules(deep, tmp_path):
    flat = simulate(replace(DEEP, optics=Optics(aperture=1.2), depth_nm=0, frames=100), 3)
    with Camera("TIFF", tmp_path / "camera", np.concatenate([flat.movie, deep.movie])) as camera:
        camera.film(100)
        with following(camera) as results:
            assert until(results, at(100)).live.readings[-1].focus_nm is None
            camera.film(100)
            reading = until(results, at(200)).live.readings[-1]
    assert reading.molecules == pytest.approx(np.sum(deep.molecules[:, 0] < 100) / 100, rel=0.15)
    assert reading.focus_nm is not None
