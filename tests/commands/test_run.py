"""The command, from a user's side."""

import csv
import json
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import tifffile
from helpers import centred_error, noise_movie, paired, write_movie

from napari_blind_decon import load_report, open_movie


def report_in(folder):
    return json.loads((folder / "report.json").read_text())


def test_run_writes_the_psf_and_a_summary(command, movie_file, truth, tmp_path):
    done = command("run", movie_file, "-o", tmp_path / "out")
    report = report_in(tmp_path / "out")
    assert done.exit_code == 0
    assert centred_error(tifffile.imread(tmp_path / "out" / "psf.tif"), truth.psf) < 0.02
    assert all(word in done.stdout for word in ("reliable", "FWHM", " nm", "frames.tif"))
    assert {"format_version", "verdict", "reasons", "psf", "settings", "seed", "version"} <= set(report)
    assert report["settings"]["pixel_size"] == 100
    assert report["psf"]["fwhm_x_nm"] == pytest.approx(100 * report["psf"]["fwhm_x_px"], abs=0.1)


def test_the_pixel_size_may_have_a_unit(command, movie_file, saved_psf, tmp_path):
    flags = "--psf", saved_psf / "psf.tif", "--no-refit", "--psf-only", "--pixel-size", "0,065 µm"
    command("run", movie_file, "-o", tmp_path / "out", *flags)
    assert report_in(tmp_path / "out")["settings"]["pixel_size"] == 65


def test_a_saved_report_repeats_the_run(command, movie_file, tmp_path):
    flags = (
        "--frames",
        "5:125",
        "--centre",
        "centroid",
        "--shift-x",
        "0.5",
        "--flip",
        "--fista",
        "3px",
        "--fista-iterations",
        "5",
    )
    assert command("run", movie_file, "-o", tmp_path / "a", *flags).exit_code == 0
    assert command("run", movie_file, "-o", tmp_path / "b", "--settings", tmp_path / "a" / "report.json").exit_code == 0
    for name in ("psf.tif", "frames.tif", "fista_frames.tif", "fista_mean.tif"):
        assert (tmp_path / "a" / name).read_bytes() == (tmp_path / "b" / name).read_bytes()
    assert report_in(tmp_path / "a") | {"request": None} == report_in(tmp_path / "b") | {"request": None}


def test_the_terminal_and_the_report_name_the_better_psf_alike(command, movie_file, saved_psf, tmp_path):
    flags = "--psf", saved_psf, "--fista", "2px", "--fista-iterations", "5", "--psf-only"
    done = command("run", movie_file, "-o", tmp_path / "out", *flags)
    fista = report_in(tmp_path / "out")["fista"]
    assert (fista["better"], fista["undecided"]) == ("recovered", None)
    assert fista["conclusion"].startswith("The recovered PSF is better")
    assert fista["conclusion"] in " ".join(done.output.split())


def test_a_saved_psf_is_applied_without_a_solve(command, movie_file, result, truth, tmp_path):
    command("run", movie_file, "-o", tmp_path / "a", "--psf-only", "--frame-sized-psf", "--ome")
    with tifffile.TiffFile(tmp_path / "a" / "psf.tif") as tiff:
        assert tiff.is_ome
        assert np.unravel_index(tiff.asarray().argmax(), (41, 53)) == (20, 26)
    other = write_movie(tmp_path / "other.tif", truth.movie[:40])
    assert command("run", other, "-o", tmp_path / "b", "--psf", tmp_path / "a" / "psf.tif").exit_code == 0
    assert report_in(tmp_path / "b")["objective"] == []
    assert centred_error(tifffile.imread(tmp_path / "b" / "psf.tif"), result.psf) < 1e-4
    assert np.corrcoef(tifffile.imread(tmp_path / "b" / "frames.tif").ravel(), result.frames[:40].ravel())[0, 1] > 0.99
    again = command("run", other, "-o", tmp_path / "a", "--psf", tmp_path / "a" / "psf.tif", "--overwrite")
    assert (again.exit_code, "is an input" in again.stderr) == (2, True)


@pytest.mark.parametrize("job", ["run", "localize"])
def test_a_failed_verdict_writes_only_the_report(command, tmp_path, job):
    done = command(job, write_movie(tmp_path / "noise.tif", noise_movie()), "-o", tmp_path / "out")
    assert done.exit_code == 3
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["report.json"]
    assert "FWHM" not in done.stdout


BAD = {
    "does not exist": lambda path, movie: None,
    "is empty": lambda path, movie: path.touch(),
    "not a TIFF": lambda path, movie: path.write_text("frame,x,y"),
    "no TIFF files": lambda path, movie: path.mkdir(),
    "only 1 frame": lambda path, movie: tifffile.imwrite(path, movie[0]),
    "constant value": lambda path, movie: tifffile.imwrite(path, np.full_like(movie, 7)),
    "nothing but NaN": lambda path, movie: tifffile.imwrite(path, np.full(movie.shape, np.nan, np.float32)),
    "too small": lambda path, movie: tifffile.imwrite(path, movie[:, :5, :9]),
    "--channel 0 or 1": lambda path, movie: tifffile.imwrite(path, np.stack([movie, movie], 1), imagej=True),
}


@pytest.mark.parametrize("words", BAD)
def test_unusable_input_is_refused_with_its_cause(command, truth, tmp_path, words):
    BAD[words](tmp_path / "a.tif", truth.movie)
    done = command("run", tmp_path / "a.tif", "-o", tmp_path / "out")
    assert done.exit_code == 2
    assert words in done.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("flags", [("--theta", "2"), ("--frames", "500:"), ("--channel", "1"), ("--pixel-size", "-1")])
def test_settings_out_of_range(command, movie_file, tmp_path, flags):
    done = command("run", movie_file, "-o", tmp_path / "out", *flags)
    assert done.exit_code == 2
    assert flags[0][2:7] in done.stderr


def test_results_cannot_go_into_a_folder_movie(command, movie_file):
    done = command("run", movie_file.parent, "-o", movie_file.parent)
    assert (done.exit_code, "the movie itself" in done.stderr) == (2, True)


def test_a_batch_goes_on_past_a_bad_movie_and_a_rerun_skips_the_finished(command, truth, saved_psf, tmp_path):
    flags = "-o", tmp_path / "out", "--psf", saved_psf, "--psf-only"
    movies = [tmp_path / "day1" / "cell.tif", tmp_path / "bad.tif", tmp_path / "day2" / "cell.tif"]
    for path in movies[::2]:
        path.parent.mkdir()
        write_movie(path, truth.movie)
    movies[1].touch()
    first = command("run", *movies, *flags)
    assert first.exit_code == 2
    assert "1 of 3 movies" in first.stderr and "bad.tif" in first.stderr
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["day1_cell", "day2_cell", "summary.csv"]

    write_movie(movies[1], truth.movie)
    second = command("run", *movies, *flags)
    assert (second.exit_code, second.stdout.count("skipped")) == (0, 2)
    assert report_in(tmp_path / "out" / "bad")["verdict"] == "reliable"
    other = command("run", *movies, *flags, "--frames", "0:90")
    assert (other.exit_code, other.stdout.count("skipped"), other.stderr.count("--overwrite")) == (2, 0, 3)


def test_info(command, movie_file):
    facts = json.loads(command("info", movie_file, "--json").stdout)
    assert [facts[key] for key in ("frames", "height", "width", "pixel_size_nm")] == [130, 41, 53, 100]
    assert "100 nm" in command("info", movie_file).stdout


@pytest.mark.skipif(sys.platform == "win32", reason="Windows allows no such names")
def test_names_reach_the_terminal_as_plain_text(command, truth, tmp_path):
    path = write_movie(tmp_path / "a\x1b]0;title\x07[bold].tif", truth.movie[:2])
    for done in (command("info", path), command("info", f"{path}x")):
        assert "a\\x1b]0;title\\x07[bold]" in done.output


def test_localize_writes_thunderstorms_table(command, movie_file, truth, tmp_path):
    assert (
        command(
            "localize", movie_file, "-o", tmp_path / "out", "--frames", "10:", "--columns", "4:", "--figure"
        ).exit_code
        == 0
    )
    header = (tmp_path / "out" / "molecules.csv").read_text().splitlines()[0]
    assert header == (
        '"id","frame","x [nm]","y [nm]","sigma [nm]","intensity [photon]","offset [photon]","bkgstd [photon]",'
        '"uncertainty_xy [nm]","uncertainty_y [nm]","uncertainty_x [nm]","sigma_y [nm]","sigma_x [nm]","blink"'
    )
    with (tmp_path / "out" / "molecules.csv").open() as file:
        rows = np.array(list(csv.reader(file))[1:], float)
    table = {"frame": rows[:, 1] - 1, "x": rows[:, 2] / 100 - 0.5, "y": rows[:, 3] / 100 - 0.5}
    inside = truth.molecules[(truth.molecules[:, 0] >= 10) & (truth.molecules[:, 2] > 3.5)]
    assert paired(table, inside, reach=0.35)[2] > 0.75
    assert np.isfinite(rows).all()
    reconstruction = open_movie(tmp_path / "out" / "reconstruction.tif")
    assert (reconstruction.shape, reconstruction.pixel_size_nm) == ((1, 41 * 8, 49 * 8), 12.5)


def test_each_verdict_is_one_line_with_one_remedy_before_the_rest(command, truth, saved_psf, tmp_path):
    movie = write_movie(tmp_path / "short.tif", truth.movie[:10])
    done = command("localize", movie, "-o", tmp_path / "out", "--psf", saved_psf, "--gain", "40")
    report = load_report(tmp_path / "out" / "report.json")
    _, psf, table, measures, *rest = (line.strip() for line in done.stdout.splitlines())
    assert psf.startswith(f"{report.verdicts.psf.capitalize()} PSF: ")
    assert (table.startswith("Doubtful table: "), measures.startswith("FWHM")) == (True, True)
    remedies = {reason.words.remedy.removesuffix(".") for reason in report.reasons_on("table")} - {""}
    assert sum(remedy in table for remedy in remedies) == 1 < len(remedies)
    assert f"{report.molecules.count:,} localisations" in " ".join(rest)
    assert all(reason in done.stdout for reason in report.reasons)


def test_localize_never_invents_nanometres(command, truth, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", truth.movie)
    done = command("localize", tmp_path / "a.tif", "-o", tmp_path / "out")
    assert (done.exit_code, "--pixel-size" in done.stderr, (tmp_path / "out").exists()) == (2, True, False)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_an_interrupted_run_leaves_no_result_and_can_be_repeated(command, movie_file, saved_psf, tmp_path, name):
    out = tmp_path / "out"
    slow = ["--psf", saved_psf, "--fista", "9px", "--fista-iterations", "400", "--fista-weight", "0.01"]
    with subprocess.Popen(
        [sys.executable, "-m", "napari_blind_decon", "run", movie_file, "-o", out, *slow], stderr=subprocess.PIPE
    ) as run:
        while run.poll() is None and not list(out.glob(".frames.tif*")):
            time.sleep(0.005)
        run.send_signal(getattr(signal, name))
        assert b"Traceback" not in run.stderr.read()
    assert run.returncode == (130 if name == "SIGINT" else -9)
    assert not out.exists() if name == "SIGINT" else all(path.name.startswith(".") for path in out.iterdir())
    assert command("run", movie_file, "-o", out, "--psf", saved_psf).exit_code == 0
    assert {path.name for path in out.iterdir()} == {
        "calibration.h5",
        "frames.tif",
        "mean.tif",
        "psf.tif",
        "report.json",
    }


def test_a_batch_skips_finished_movies_though_the_psfs_folder_has_gained_a_file(command, result, truth, tmp_path):
    result.save(tmp_path / "psf", psf_only=True)
    movies = [write_movie(tmp_path / f"{name}.tif", truth.movie[:40]) for name in "ab"]
    arguments = "run", *movies, "--psf", tmp_path / "psf", "--psf-only", "-o", tmp_path / "out"
    assert command(*arguments).exit_code == 0
    (tmp_path / "psf/.DS_Store").write_bytes(b"")
    assert command(*arguments).output.count("skipped") == 2
