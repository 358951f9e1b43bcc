"""Movies with known truth, and their fits, that several test files share. No test may change them.

Each process of a run makes its own, when a test first asks.
"""

import os
from pathlib import Path

import pytest
from helpers import DEEP, OPTICS, SMALL, UNEVEN, write_movie
from hypothesis import HealthCheck, settings
from quick import QUICK

from napari_blind_decon import deconvolve, localize
from napari_blind_decon.simulate import simulate

os.environ["NAPARI_CONFIG"] = ""  # so that napari neither reads nor changes the developer's preferences

settings.register_profile(
    "quick", max_examples=25, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.hookimpl(tryfirst=True)  # before -m chooses by the marks
def pytest_collection_modifyitems(items):
    for item in items:
        file = item.path.relative_to(Path(__file__).parent).as_posix()
        if {file, f"{file}::{item.originalname}"} & QUICK:
            item.add_marker(pytest.mark.quick)


def read_only(simulation):
    simulation.movie.flags.writeable = False
    return simulation


@pytest.fixture(scope="session")
def truth():
    return read_only(simulate(SMALL, 1))


@pytest.fixture(scope="session")
def result(truth):
    return deconvolve(truth.movie, pixel_size=100)


@pytest.fixture(scope="session")
def saved_psf(result, tmp_path_factory):
    """The folder of `result`. Given as `psf`, it spares the blind solve in a test that is about something else."""
    result.save(folder := tmp_path_factory.mktemp("saved_psf"), psf_only=True)
    return folder


@pytest.fixture(scope="session")
def found(truth):
    return localize(truth.movie, pixel_size=100)


@pytest.fixture
def movie_file(truth, tmp_path):
    return write_movie(tmp_path / "movie.tif", truth.movie)


@pytest.fixture(scope="session")
def uneven():
    return read_only(simulate(UNEVEN, 0))


@pytest.fixture(scope="session")
def uneven_result(uneven):
    return deconvolve(uneven.movie, pixel_size=100)


@pytest.fixture(scope="session")
def next_uneven():
    """Another movie through the optics of `uneven`."""
    return read_only(simulate(UNEVEN, 7))


@pytest.fixture(scope="session")
def deep():
    return read_only(simulate(DEEP, 0))


@pytest.fixture(scope="session")
def deep_result(deep):
    """The PSF of `deep`, before any z is fitted."""
    return deconvolve(deep.movie, pixel_size=100)


@pytest.fixture(scope="session")
def found_in_3d(deep):
    return localize(deep.movie, pixel_size=100, fit_z=True, **OPTICS)


@pytest.fixture(scope="session")
def found_with_a_low_na(deep):
    """The NA is given 5% too low, which makes z doubtful."""
    return localize(deep.movie, pixel_size=100, fit_z=True, **OPTICS | {"na": 1.14})
