"""The public names, lazy stacks, settings, progress and stopping."""

import inspect
import re
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
import tifffile
from helpers import noise_movie
from hypothesis import given
from hypothesis.extra import numpy as arrays

import napari_blind_decon as nbd
from napari_blind_decon.compiled import cancellable_compilation, compiled
from napari_blind_decon.progress import Progress
from napari_blind_decon.simulate import SAMPLE, simulate
from napari_blind_decon.stack import ArrayStack

ROOT = Path(__file__).parents[2]
VALUES = np.arange(5 * 4 * 3).reshape(5, 4, 3)


def test_the_docs_list_every_public_name_and_setting():
    assert all(hasattr(nbd, name) for name in nbd.__all__)
    for page, names in (("api.md", nbd.__all__), ("settings.md", nbd.Settings.model_fields)):
        assert set(names) <= set(re.findall(r"`(\w+)", (ROOT / "docs" / page).read_text("utf-8")))


def test_each_public_docstring_lists_its_arguments(result):
    found = nbd.localize(noise_movie(), pixel_size=100)
    methods = [result.mean, result.aligned, result.compared_with, result.save, found.save, nbd.Settings().changed]
    sharp = result.sharpened(2, sharp_steps=1).sharp
    methods += [result.sharpened, sharp.mean, sharp.windows, sharp.error_map, sharp.summary]
    functions = [value for name in nbd.__all__ if inspect.isfunction(value := getattr(nbd, name))]
    for function in (*functions, *methods, nbd.Perturbation):
        for name in inspect.signature(function).parameters:
            assert re.search(rf"^ +(\*\*)?{name}: ", function.__doc__, re.MULTILINE), (function, name)


def test_the_api_and_the_command_need_no_qt(movie_file, tmp_path):
    code = (
        "import sys; sys.modules.update(dict.fromkeys(['qtpy', 'PyQt6', 'PySide6', 'napari', 'magicgui']));"
        "from napari_blind_decon.cli import main; main()"
    )
    subprocess.run([sys.executable, "-c", code, "run", movie_file, "-o", tmp_path / "out", "--figure"], check=True)
    assert (tmp_path / "out" / "figure.pdf").read_bytes().startswith(b"%PDF")


def test_the_warm_up_leaves_nothing_to_compile(movie_file):
    code = """
import gc, sys, numba, napari_blind_decon as nbd
from napari_blind_decon.pipeline.warm_up import Progress, warm_up
count = lambda: sum(len(f.signatures) for f in gc.get_objects() if isinstance(f, numba.core.dispatcher.Dispatcher))
warm_up(Progress())
before = count()
nbd.deconvolve(sys.argv[1]).frames[:], nbd.deconvolve(sys.argv[1], sharpen=3).sharp.frames[0], nbd.localize(sys.argv[1])
assert count() == before > 0
"""
    assert subprocess.run([sys.executable, "-c", code, movie_file], check=False).returncode == 0


@pytest.mark.parametrize("text", ["106.7", "106,7", " 106.7 nm", "0.1067 µm", "0,1067μm", ".1067 um", "1.067e2"])
def test_a_pixel_size_as_people_write_it(text):
    assert nbd.Settings(pixel_size=text).pixel_size == 106.7


@pytest.mark.parametrize("text", ["+100", "1.e2", "1_00"])
def test_a_pixel_size_may_be_any_number_that_python_reads(text):
    assert nbd.Settings(pixel_size=text).pixel_size == 100


@pytest.mark.parametrize(("text", "words"), [("0.1", "0.1 µm"), ("1,0,7", "a length"), ("100 px", "a length")])
def test_an_unclear_pixel_size_is_refused(text, words):
    with pytest.raises(nbd.InputError, match=words):
        nbd.Settings(pixel_size=text)


def test_a_stopped_mean_is_taken_up_again(truth, result, saved_psf, monkeypatch):
    monkeypatch.setattr("napari_blind_decon.stack.STREAM_PIXELS", 10 * truth.movie[0].size)
    fresh, done = nbd.deconvolve(truth.movie, psf=saved_psf, pixel_size=100), []
    with pytest.raises(nbd.Cancelled):
        fresh.mean(on_progress=lambda update: done.append(update.done), should_stop=lambda: len(done) > 3)
    np.testing.assert_allclose(
        fresh.mean(on_progress=lambda u: done.append(u.done)), np.mean(result.frames, 0), atol=0.01
    )
    assert done == sorted(done)


def test_help_loads_no_numerical_library():
    code = "import sys, napari_blind_decon.cli; print([m for m in ('numpy', 'scipy', 'numba') if m in sys.modules])"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "[]\n"


def test_the_sample_files_are_what_the_simulator_makes():
    truth, path = simulate(SAMPLE), ROOT / "sample_data" / "filaments.tif"
    assert path.stat().st_size < 3e6
    # Another machine's rounding may change a Poisson draw, and with it the noise that follows, but no molecule.
    assert np.corrcoef(np.ravel(nbd.open_movie(path)), truth.movie.ravel())[0, 1] > 0.9
    np.testing.assert_array_equal(nbd.open_movie(path)[0], truth.movie[0])
    np.testing.assert_allclose(tifffile.imread(path.with_name("filaments_psf.tif")), truth.psf, atol=1e-6)


@given(arrays.basic_indices(VALUES.shape, allow_newaxis=True))
def test_a_lazy_stack_is_indexed_like_an_array(key):
    np.testing.assert_array_equal(ArrayStack(VALUES)[key], VALUES[key], strict=True)


@pytest.mark.parametrize("key", [[3, 0, 3], np.arange(5) > 2, ([1, 2], [0, 3]), ([4, 1], slice(None), 2), []])
def test_and_by_lists(key):
    np.testing.assert_array_equal(ArrayStack(VALUES)[key], VALUES[key], strict=True)


def test_a_part_of_the_movie_can_be_chosen(truth):
    part = nbd.deconvolve(truth.movie, frames="10:120", rows=(3, 40), columns="5:")
    assert part.frames.shape == (110, 37, 48)
    assert np.array_equal(part.psf, nbd.deconvolve(truth.movie[10:120, 3:40, 5:]).psf)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"psf_size": 8}, "odd"),
        ({"frames": "9:3"}, "A < B"),
        ({"frames": "9"}, "A:B"),
        ({"frames": "0:999"}, "has 130"),
        ({"pixel_size": 0.1}, "pixel_size is 0.1"),
        ({"pixel_size": float("nan")}, "pixel_size"),
        ({"method": "magic"}, "'camera' or 'paper'"),
        ({"sparsity": 1}, "no setting called 'sparsity'"),
    ],
)
def test_bad_settings_are_named(truth, changes, words):
    with pytest.raises(nbd.InputError, match=words):
        nbd.deconvolve(truth.movie, **changes)


@pytest.mark.parametrize(
    ("stack", "words"),
    [
        (np.ones((30, 30)), "three axes"),
        (np.ones((5, 2, 30, 30)), "channel"),
        (np.ones((5, 30, 30), complex), "real numbers"),
        ([np.ones((20, 20)), np.ones((21, 20))], "equal frames"),
        (np.random.default_rng(0).random((9, 20, 20)) * 1e-20, "Rescale"),
        (np.broadcast_to(np.uint8(0), (2, 9000, 9000)), "limit"),
    ],
)
def test_what_is_no_movie_is_refused(stack, words):
    with pytest.raises(nbd.InputError, match=words):
        nbd.deconvolve(stack)


def test_progress_names_its_stages_and_shows_the_psf(truth):
    updates = []
    nbd.deconvolve(truth.movie, on_progress=updates.append)
    assert {"Sampling frames", "Estimating the PSF"} <= {update.stage for update in updates}
    assert all(update.done <= update.total for update in updates if update.total)
    assert any(update.psf is not None and update.objective for update in updates)


@pytest.mark.parametrize("patience", [0, 5, 25, 60, 100])
def test_stopping_leaves_no_thread(truth, patience):
    asked, before = iter(range(10**6)), threading.active_count()
    with pytest.raises(nbd.Cancelled):
        nbd.localize(truth.movie, pixel_size=100, should_stop=lambda: next(asked) >= patience)
    assert threading.active_count() == before


def test_a_compilation_can_be_cancelled_and_done_later():
    doubled = compiled(eval("lambda x: 2 * x"))  # no source file, so no cache to spare the compilation
    with pytest.raises(nbd.Cancelled), cancellable_compilation(Progress(should_stop=lambda: True)):
        doubled(2)
    assert doubled(2) == 4
