"""A program written against the first release (ce337f0). Edit it only for a break that CHANGELOG.md lists."""

import json
import math

import dask.array as da
import numpy as np
import pytest
import tifffile
from click.testing import CliRunner

import napari_blind_decon as nbd
from napari_blind_decon.cli import main

DEFAULTS = {
    "frames": None, "rows": None, "columns": None, "channel": None, "position": None, "plane": None,
    "pixel_size": None, "method": "camera", "psf": None, "psf_size": None, "refit": True, "seed": 0, "theta": 0.01,
    "step": None, "iterations": 100, "start": "delta", "perturb": False, "perturb_radius": 0.04,
    "perturb_tolerance": 0.1, "perturb_interval": 10, "centre": "peak", "align_to": None, "shift_y": 0.0,
    "shift_x": 0.0, "flip": False, "fista": None, "fista_weight": 1.0, "fista_iterations": 100, "threshold": 5.0,
    "offset": None, "gain": None, "keep_beads": False, "zoom": 8,
}  # fmt: skip
SHARED_FLAGS = (
    "--overwrite --frame-sized-psf --ome --figure --frames 2:128 --rows 1:41 --columns 0:52 --channel 0 --position 0 "
    "--plane 0 --pixel-size 100 --method camera --psf-size 21 --no-refit --refit --seed 1"
)
RUN_FLAGS = (
    "--theta 0.02 --step 0.1 --iterations 5 --start random --perturb --no-perturb --perturb-radius 0.05 "
    "--perturb-tolerance 0.2 --perturb-interval 3 --centre centroid --shift-y 0.5 --shift-x -0.5 --flip --no-flip "
    "--fista 300nm --fista-weight 2 --fista-iterations 3"
)
LOCALIZE_FLAGS = (
    "--threshold 6 --offset 100 --gain 2 --no-keep-beads --keep-beads --no-correct-drift --correct-drift --zoom 4"
)
HOOKS = {"on_progress": lambda update: None, "should_stop": lambda: False}


def command(*arguments):
    done = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    return done.exit_code, done.stdout


def has(record, names):
    return all(hasattr(record, name) for name in names.split())


def test_settings_and_errors():
    assert DEFAULTS.items() <= nbd.Settings().model_dump().items()
    assert nbd.Settings(**DEFAULTS).changed(zoom=3).zoom == 3
    assert issubclass(nbd.InputError, ValueError)
    assert issubclass(nbd.OutputError, OSError)
    assert all(issubclass(error, nbd.BlindDeconError) for error in (nbd.InputError, nbd.OutputError, nbd.Cancelled))
    assert isinstance(nbd.__version__, str)


def test_a_movie_is_a_lazy_stack(movie_file, truth):
    movie = nbd.open_movie(path=movie_file, channel=0, position=0, plane=0)
    assert (movie.shape, movie.dtype, movie.ndim) == (truth.movie.shape, np.uint16, 3)
    assert (movie.pixel_size_nm, movie.notices) == (100, ())
    assert np.array_equal(
        da.from_array(movie, chunks=(16, -1, -1), name=False)[3:20].compute(), np.asarray(movie)[3:20]
    )


def test_deconvolve_and_its_result(movie_file, truth, tmp_path):
    updates = []
    result = nbd.deconvolve(
        stack=movie_file, settings=nbd.Settings(), psf=None, on_progress=updates.append, should_stop=lambda: False
    )
    assert all(has(update, "stage done total psf objective") for update in updates)
    assert (type(result.psf), result.psf.ndim, result.psf.dtype) == (np.ndarray, 2, np.float32)
    assert (result.frames.shape, result.frames.dtype, result.frames.ndim) == (truth.movie.shape, np.float32, 3)
    assert result.mean(**HOOKS).shape == result.frames[0].shape
    assert result.comparison is None

    moved = result.aligned(shift_y=1, shift_x=0, flip=True, centre="peak", align_to=truth.psf)
    compared = moved.compared_with(psf="300nm", fista_weight=2, fista_iterations=3, **HOOKS)
    assert (compared.comparison.frames.shape, compared.comparison.psf.ndim) == (truth.movie.shape, 2)
    files = compared.save(folder=tmp_path / "out", psf_only=True, overwrite=True, **HOOKS)
    assert [path.name for path in files] == ["psf.tif", "calibration.h5", "report.json"]

    for report in (compared.report, nbd.load_report(path=files[-1])):
        assert has(report, "format_version version verdict reasons notices evidence objective movie shape seed files")
        assert has(report.psf, "fwhm_x_px fwhm_y_px fwhm_x_nm fwhm_y_nm ellipticity")
        assert has(report.fista, "psf weight frames corrections")
        assert all(has(score, "residual lit_share") for score in (report.fista.supplied, report.fista.recovered))
        assert (report.verdict, report.molecules, report.settings.flip) == ("reliable", None, True)


def test_localize_and_its_result(truth, result, tmp_path):
    found = nbd.localize(stack=truth.movie, settings=nbd.Settings(pixel_size=100), psf=result.psf, zoom=2, **HOOKS)
    columns = ("frame", "y", "x", "sigma", "photons", "background", "background_std", "uncertainty")
    assert found.molecules.dtype.names[:8] == columns
    assert (found.reconstruction.shape, found.psf.ndim) == ((82, 106), 2)
    summary = found.report.molecules
    assert has(summary, "gain gain_source offset offset_source median_uncertainty_nm resolution_nm drift")
    assert summary.count == len(found.molecules)
    names = {path.name for path in found.save(folder=tmp_path, overwrite=True)}
    assert names >= {"psf.tif", "molecules.csv", "reconstruction.tif", "report.json"}
    header = (tmp_path / "molecules.csv").read_text().splitlines()[0]
    assert header.startswith(
        '"id","frame","x [nm]","y [nm]","sigma [nm]","intensity [photon]","offset [photon]","bkgstd [photon]",'
        '"uncertainty_xy [nm]"'
    )


def test_the_papers_algorithm():
    rng = np.random.default_rng(0)
    f, x = rng.standard_normal(64), rng.choice([-1, 0, 1], (256, 64), p=[0.05, 0.9, 0.05])
    y = np.fft.ifft(np.fft.fft(x) * np.fft.fft(f)).real
    kick = nbd.Perturbation(radius=0.04, tolerance=0.1, interval=10)
    rough = nbd.solve_msbd(y, 0.1, 0.1, 100, 0, start="random", tolerance=0, perturbation=kick, **HOOKS)
    solution = nbd.solve_msbd(y=y, theta=0.1, step=math.inf, iterations=20, rng=0, start=rough.point)
    assert has(solution, "kernel channels inverse_filter point objective gradient_norm stopped")
    assert nbd.filter_accuracy(solution=solution, kernel=f) > 0.95
    assert nbd.kernel_accuracy(estimate=solution.kernel, kernel=f) > 0.7
    assert np.array_equal(nbd.align_to_truth(solution=solution, kernel=f)[1].round(), x)


@pytest.mark.parametrize(
    ("name", "flags", "files"),
    [
        ("run", RUN_FLAGS, {"frames.tif", "mean.tif", "fista_frames.tif", "fista_mean.tif"}),
        ("localize", LOCALIZE_FLAGS, {"molecules.csv", "reconstruction.tif"}),
    ],
)
def test_every_flag(movie_file, tmp_path, name, flags, files):
    first, second = tmp_path / "first", tmp_path / "second"
    assert command(name, movie_file, "-o", first, *SHARED_FLAGS.split(), *flags.split())[0] == 0
    assert {path.name for path in first.iterdir()} >= files | {"psf.tif", "figure.pdf", "report.json"}
    assert tifffile.imread(first / "psf.tif").shape == (40, 52)
    more = ["--psf-only", "--align-to", first / "psf.tif"] if name == "run" else []
    again = ["--output", second, "--settings", first / "report.json", "--psf", first / "psf.tif", *more]
    assert command(name, movie_file, *again)[0] == 0
    assert json.loads((second / "report.json").read_text())["shape"] == [126, 40, 52]
    assert "--scheduler" in command(name, "-h")[1]


def test_the_other_commands(movie_file):
    keys = "path format files frames height width dtype channels planes positions pixel_size_nm notices"
    assert set(json.loads(command("info", movie_file, "--json")[1])) >= set(keys.split())
    assert "[MOVIE]" in command("gui", "--help")[1]
    assert nbd.__version__ in command("--version")[1]
