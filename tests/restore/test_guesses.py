"""What was guessed of a picture's optics, and changes the result, makes it doubtful until it is given."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import SMALL, causes, likeness, with_pupil

from napari_blind_decon import InputError, restore
from napari_blind_decon.deconvolution.restore.suiting import suited_psf
from napari_blind_decon.io.reading.psf import load_psf
from napari_blind_decon.io.standing import inherited_doubts
from napari_blind_decon.model.given import GivenPsf
from napari_blind_decon.model.images.measures import psf_error
from napari_blind_decon.settings import Settings
from napari_blind_decon.simulate import simulate
from napari_blind_decon.simulate.still import bead_stack, recorded, still


def doubts(done):
    return [ground.code for ground in done.report.grounds if done.report.verdict != "reliable"]


@pytest.fixture(scope="module")
def colours(picture):
    """The counts and the dye of two channels, at 480 and 670 nm."""
    setup = replace(picture[0], shape=(1, 64, 70))
    both = [still(replace(setup, optics=replace(setup.optics, wavelength_nm=nm))) for nm in (480, 670)]
    return np.array(both)[:, :, 0].swapaxes(0, 1)


@pytest.mark.parametrize(
    ("given", "codes"),
    [
        ({"pixel_size": 100}, ["wavelength"]),
        ({"wavelength": 670}, ["pixel size"]),
        ({"pixel_size": 100, "wavelength": 670}, []),
    ],
)
def test_what_is_taken_from_the_movie_is_a_doubt(picture, colours, result, given, codes):
    assert doubts(restore(colours[0][1], with_pupil(picture[0].optics), **given)) == codes
    flat = replace(load_psf(result), wavelength_nm=670)
    assert causes(suited_psf(flat, Settings(**given), (1, 64, 70)).findings) == codes


def test_a_movie_of_unknown_colour_is_a_doubt(result):
    suited = suited_psf(load_psf(result), Settings(pixel_size=100, wavelength=520), (1, 64, 70))
    assert causes(suited.findings) == ["movie's wavelength"]


def test_a_2d_psf_is_scaled_to_the_pictures_colour(result):
    known = replace(load_psf(result), wavelength_nm=670)
    own, scaled = (suited_psf(known, Settings(pixel_size=100, wavelength=nm), (1, 64, 70)).psf for nm in (670, 520))
    true = simulate(replace(SMALL, optics=replace(SMALL.optics, wavelength_nm=520), frames=2)).psf
    assert psf_error(scaled.at(0, 0).middle[0], true) < 0.06 < 0.2 < psf_error(own.at(0, 0).middle[0], true)


def test_each_channel_needs_its_own_wavelength(picture, colours):
    (counts, dye), psf = colours, with_pupil(picture[0].optics)
    one = restore(counts, psf, axes="CYX", pixel_size=100, wavelength=480)
    each = restore(counts, psf, axes="CYX", pixel_size=100, wavelengths="480, 0.67 um")
    assert (doubts(one), doubts(each)) == (["colours"], [])
    assert [channel.wavelength_nm for channel in each.report.restored] == [480, 670]
    assert likeness(each.image[1], dye[1]) > likeness(one.image[1], dye[1]) + 0.01
    with pytest.raises(InputError, match="one for each"):
        restore(counts, psf, axes="CYX", wavelengths="480")


def test_one_image_of_a_psf_serves_one_channel(picture, colours):
    psf = bead_stack(picture[0], np.zeros(1))[0]
    assert "colours" in doubts(restore(colours[0], psf, axes="CYX"))
    assert doubts(restore(colours[0], psf, axes="CYX", channel=1)) == []


@pytest.mark.parametrize(
    ("planes", "given", "codes"),
    [
        (20, {"na": 1.4}, ["sample_index"]),
        (20, {"na": 1.4, "sample_index": 1.33}, []),
        (20, {"na": 0.8}, ["immersion_index"]),
        (1, {"na": 0.8}, []),
    ],
)
def test_a_guessed_index_is_a_doubt_where_it_changes_the_psf(planes, given, codes):
    settings = Settings(pixel_size=100, wavelength=600, z_step=200, **given)
    assert causes(suited_psf(None, settings, (planes, 64, 64)).findings) == codes


def test_a_stack_is_no_surer_than_the_fit_of_z(stack):
    doubts = inherited_doubts(None, "The scale of z may be wrong.")
    known = replace(with_pupil(stack[0].optics), doubts=doubts, is_index_guessed=True)
    settings = Settings(pixel_size=100, wavelength=670, z_step=150)
    assert set(causes(suited_psf(known, settings, (20, 64, 64)).findings)) == {"psf", "sample_index"}


def test_recorded_beads_need_their_voxel_size(stack):
    bead = bead_stack(replace(stack[0], radius=24), np.arange(-16, 17))
    counts = recorded(2e5 * np.pad(bead, ((0, 0), (8, 8), (8, 8))), np.random.default_rng(0))
    settings = Settings(pixel_size=100, z_step=150)
    unknown, known = (
        causes(suited_psf(GivenPsf(stack=counts, pixel_size_nm=pixel, z_step_nm=step), settings, (20, 64, 64)).findings)
        for pixel, step in ((None, None), (100, 150))
    )
    assert set(unknown) - set(known) == {"beads' pixel size", "beads' z step"}
