"""Movies with known truth that several test files use."""

import os

import pytest
from helpers import DEEP, OPTICS, SMALL, UNEVEN, write_movie
from hypothesis import HealthCheck, settings

from napari_blind_decon import deconvolve, localize
from napari_blind_decon.simulate import simulate

os.environ["NAPARI_CONFIG"] = ""  # so that napari neither reads nor changes the developer's preferences

settings.register_profile(
    "quick", max_examples=25, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def truth():
    simulation = simulate(SMALL, 1)
    simulation.movie.flags.writeable = False
    return simulation


@pytest.fixture(scope="session")
def result(truth):
    return deconvolve(truth.movie, pixel_size=100)


@pytest.fixture
def movie_file(truth, tmp_path):
    return write_movie(tmp_path / "movie.tif", truth.movie)


@pytest.fixture(scope="session")
def uneven():
    return simulate(UNEVEN, 0)


@pytest.fixture(scope="session")
def deep():
    return simulate(DEEP, 0)


@pytest.fixture(scope="session")
def found_in_3d(deep):
    return localize(deep.movie, pixel_size=100, fit_z=True, **OPTICS)
