import pytest
from helpers import with_pupil

from napari_blind_decon import restore
from napari_blind_decon.simulate import Optics
from napari_blind_decon.simulate.still import Still, still

STACK = Still(Optics(aperture=1.4, coma=0.25, spherical=0.2, sample_index=1.518), (20, 57, 70), radius=44, beyond=6)


@pytest.fixture(scope="session")
def stack():
    """The setup, the counts and the dye."""
    return STACK, *still(STACK)


@pytest.fixture(scope="session")
def picture():
    setup = Still(Optics(coma=0.4, astigmatism=0.2), (1, 150, 171), radius=20)
    return setup, *(volume[0] for volume in still(setup))


@pytest.fixture(scope="session")
def restored(stack):
    return restore(stack[1], with_pupil(STACK.optics), z_step=150, pixel_size=100, wavelength=670)
