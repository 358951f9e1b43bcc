"""Lasers that take turns in one movie."""

from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner
from helpers import SMALL, paired, write_movie

from napari_blind_decon import InputError, load_molecules, localize
from napari_blind_decon.cli import main
from napari_blind_decon.preprocess.lasers import NOBODY, turns_of
from napari_blind_decon.progress import Progress
from napari_blind_decon.simulate import simulate
from napari_blind_decon.stack import as_stack

FRAMES = np.arange(200)
PATTERNS = {"every other": FRAMES % 2 == 1, "one in ten": FRAMES % 10 == 0, "five each": FRAMES % 10 > 4}


@pytest.fixture(scope="module")
def lasers():
    return [simulate(replace(SMALL, frames=len(FRAMES), background=light), seed) for seed, light in enumerate((20, 90))]


def in_turn(first, second, is_second):
    return np.where(is_second[:, None, None], second, first)


def jaccard(rows, truth, frames):
    return paired(rows, truth.molecules[frames[truth.molecules[:, 0].astype(int)]])[2]


@pytest.mark.parametrize("pattern", PATTERNS)
def test_a_second_laser_is_told_from_flashes_and_a_dimmed_laser(lasers, pattern):
    first, is_second, rng = lasers[0].movie, PATTERNS[pattern], np.random.default_rng(0)
    turns = turns_of(as_stack(in_turn(first, lasers[1].movie, is_second)), Progress())
    np.testing.assert_array_equal(turns.channels(FRAMES), is_second)
    glow = rng.poisson(300, first.shape)
    for other in (first + glow, 100 + glow, 100 + 0.3 * (first - 100.0)):
        assert turns_of(as_stack(in_turn(first, other, is_second)), Progress()) is None


def test_a_dropped_frame_does_not_swap_the_channels(lasers):
    is_second = PATTERNS["every other"]
    movie = np.delete(in_turn(lasers[0].movie, lasers[1].movie, is_second), 171, axis=0)
    channels = turns_of(as_stack(movie), Progress()).channels(FRAMES[:-1])
    assert np.sum(channels == NOBODY) < 20
    np.testing.assert_array_equal(channels[channels != NOBODY], np.delete(is_second, 171)[channels != NOBODY])


def test_each_laser_is_a_channel_in_the_api_and_the_command(lasers, tmp_path):
    is_second = PATTERNS["every other"]
    movie = in_turn(lasers[0].movie, lasers[1].movie, is_second)
    found = localize(movie, pixel_size=100)
    assert (jaccard(found.molecules, lasers[0], ~is_second) > 0.88, found.report.verdict) == (True, "reliable")
    assert "channel 1 (frames 1, 3, 5" in found.report.notices[0]
    arguments = ["localize", write_movie(tmp_path / "m.tif", movie), "--channel", 1, "-o", tmp_path / "out"]
    assert CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False).exit_code == 0
    assert jaccard(load_molecules(tmp_path / "out").molecules, lasers[1], is_second) > 0.85
    with pytest.raises(InputError, match="0 to 1"):
        localize(movie, pixel_size=100, channel=2)


def test_two_lasers_are_two_views(lasers):
    is_second = FRAMES % 4 == 3
    movie = in_turn(lasers[0].movie, lasers[1].movie, is_second)
    rows = localize(movie, pixel_size=100, views="channels", refit=False).molecules
    np.testing.assert_array_equal(rows["channel"], is_second[rows["frame"]])
    assert jaccard(rows[rows["channel"] == 1], lasers[1], is_second) > 0.8
