"""A z-stack's own PSF, with no movie and no beads."""

from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner
from helpers import causes, paired, with_pupil, write_stack
from scipy import ndimage

from benchmarks.stacks.cases import drawn, likeness
from napari_blind_decon import Cancelled, InputError, load_report, localize, restore
from napari_blind_decon.cli import main
from napari_blind_decon.pipeline.tracking import PsfPair, history
from napari_blind_decon.progress import Progress
from napari_blind_decon.simulate import Acquisition, Optics, simulate
from napari_blind_decon.simulate.optics import pupil_of
from napari_blind_decon.simulate.still import Still, bead_stack, cell, still

OPTICS = Optics(astigmatism=0.25, coma=0.35, spherical=-0.3, sample_index=1.518)
SKEWED = Still(OPTICS, (24, 75, 88), radius=28, beyond=5)
TRUE = np.array([0, 0.25, 0.35, 0, 0, 0, -0.3])
VOXEL = {"pixel_size": 100, "z_step": 150}
STATED = {"na": 1.4, "wavelength": 670, **VOXEL}


def terms(values):
    return np.array([values[str(noll)] for noll in range(5, 12)])


@pytest.fixture(scope="module")
def skewed():
    return still(SKEWED)


@pytest.fixture(scope="module")
def blind(skewed):
    return restore(skewed[0], **STATED)


def test_a_stack_gives_its_aberrations_and_a_truer_picture(skewed, blind):
    counts, dye = skewed
    misses = terms(blind.report.aberrations) - TRUE
    assert (blind.report.verdict, blind.report.notices) == ("reliable", ())
    assert np.linalg.norm(misses) < 0.1
    assert 10 < blind.report.restored[0].blur_nm < 40  # it is 30
    assert 0.3 < np.sqrt(np.mean((misses / terms(blind.report.restored[0].aberration_errors)) ** 2)) < 1.5
    flawless = restore(counts, refit=False, **STATED)
    assert (flawless.report.aberrations, "theoretical" in " ".join(flawless.report.notices)) == (None, True)
    true = restore(counts, with_pupil(OPTICS), **STATED)
    assert true.report.verdict == "reliable"
    assert likeness(blind.image, dye) > max(likeness(flawless.image, dye) + 0.05, likeness(true.image, dye) - 0.01)


def test_a_pupils_slopes_through_the_focus_are_those_of_its_light():
    pupil, travel = pupil_of(OPTICS), np.array([-400.0, 0, 300])
    step = 0.01 * (np.arange(len(pupil.values)) == 3)
    _, slope = pupil.focus_slopes(travel, 15, pupil.aperture.phases[[3]].real)
    ahead, behind = (replace(pupil, values=pupil.values + n * step).focus_slopes(travel, 15, [])[0] for n in (1, -1))
    np.testing.assert_allclose(slope, (ahead - behind) / 0.02, atol=0.01 * np.abs(slope).max())


def test_the_same_stack_turned_or_brighter_gives_the_same_optics(skewed, blind):
    turned = restore(3.0 * skewed[0][::-1, ::-1] + 7, **STATED).report.aberrations
    signs = np.array([1, -1, -1, 1, -1, 1, -1])  # reversed planes mirror the even terms, and flipped rows the sines
    assert np.linalg.norm(signs * terms(turned) - terms(blind.report.aberrations)) < 0.04


def test_hot_and_missing_pixels_change_nothing(skewed, blind):
    counts, rng = skewed[0].astype(float), np.random.default_rng(0)
    counts[:, *rng.integers(5, 70, (2, 25))] += 3000
    counts[:, :4] = np.nan
    assert np.linalg.norm(terms(restore(counts, **STATED).report.aberrations) - terms(blind.report.aberrations)) < 0.07


def test_a_flawless_objective_gets_no_aberrations():
    counts = still(replace(SKEWED, optics=Optics(sample_index=1.518), shape=(20, 64, 64)))[0]
    (channel,) = restore(counts, **STATED).report.restored
    assert (np.linalg.norm(list(channel.aberrations.values())) < 0.03, channel.blur_nm < 3) == (True, True)


@pytest.mark.parametrize("case", ["smooth", "dark", "tiny"])
def test_a_stack_that_shows_nothing_gets_the_theoretical_psf(case, skewed, tmp_path):
    setup = replace(SKEWED, shape=(16, 48, 48), peak=2 if case == "dark" else 300)
    blur = 4 if case == "smooth" else 0
    counts = still(setup, specimen=lambda shape, rng: ndimage.gaussian_filter(cell(shape, rng), blur))[0]
    counts = skewed[0][:8, :17, :20] if case == "tiny" else counts
    done = restore(counts, **STATED)
    assert "too little fine detail" in " ".join(done.report.notices)
    np.testing.assert_array_equal(done.image, restore(counts, refit=False, **STATED).image)
    assert "calibration.h5" not in [path.name for path in done.save(tmp_path)]
    with pytest.raises(InputError, match="No PSF was learnt"):
        restore(counts, done, **VOXEL)


@pytest.mark.parametrize("seed", [4, 115, 217, 8], ids=["undersampled", "thin", "few objects", "lopsided"])
def test_it_does_no_harm(seed):
    case = drawn(seed)
    own, flawless = (restore(case.counts, refit=refit, **case.stated).image for refit in (True, False))
    assert likeness(own, case.dye) > likeness(flawless, case.dye) - 0.01


@pytest.mark.parametrize(("is_stated", "way"), [(True, 1), (False, -1)])
def test_spherical_aberration_grows_with_depth(is_stated, way):
    optics = Optics(aperture=1.4, sample_index=1.44, focus_um=4.5)
    setup = Still(optics, (36, 64, 64), 200, peak=4000, radius=20, beyond=2)
    counts = still(setup)[0][::way]
    done = restore(counts, **STATED | {"z_step": 200}, sample_index=1.44 if is_stated else None, sharpness=-3)
    (channel,) = done.report.restored
    assert (channel.reversed, channel.sample_index) == (way < 0, pytest.approx(1.44, abs=0.035))
    assert 3000 < channel.height_nm < 7000


def test_the_stack_tells_the_immersion():
    setup = replace(SKEWED, optics=replace(OPTICS, aperture=0.9, pixel_nm=160), step_nm=450, shape=(24, 64, 64))
    done = restore(still(setup)[0], na=0.9, wavelength=670, pixel_size=160, z_step=450)
    assert done.report.restored[0].immersion_index > 1.3 or "immersion_index" in causes(done.report.findings)
    in_air = replace(
        setup.true_pupil, microscope=replace(setup.true_pupil.microscope, immersion_index=1, sample_index=1)
    )
    done = restore(
        still(replace(setup, pupil=in_air, step_nm=300))[0], na=0.9, wavelength=670, pixel_size=160, z_step=300
    )
    assert (done.report.verdict, done.report.restored[0].immersion_index) == ("reliable", 1)


def test_a_thick_specimen_is_no_sign_of_other_optics():
    case = drawn(172)
    assert "other optics" not in causes(restore(case.counts, **case.stated).report.findings)


@pytest.mark.parametrize("is_given", [False, True])
def test_a_wavelength_that_is_a_quarter_too_long_is_noticed(skewed, is_given):
    done = restore(skewed[0], with_pupil(OPTICS) if is_given else None, **STATED | {"wavelength": 840})
    reason = done.report.reasons_on("psf")[0]
    assert (reason.code, reason.figures["wavelength"]) == ("other optics", pytest.approx(670, rel=0.1))


def test_beads_are_checked_where_the_optics_are_known(skewed):
    right, wrong = (
        bead_stack(replace(SKEWED, optics=each), np.arange(-14, 15)) for each in (OPTICS, Optics(sample_index=1.518))
    )
    assert restore(skewed[0], right, **STATED).report.verdict == "reliable"
    assert "other aberrations" in causes(restore(skewed[0], wrong, **STATED).report.findings)


def test_each_colour_has_its_own_psf_and_time_points_share_it(skewed, tmp_path):
    counts = skewed[0][2:-2, :60, :60]
    series = np.stack([np.stack([counts, counts[:, ::-1]], 1)] * 2)
    flags = "--na", 1.4, "--wavelengths", "670,670", "--sharpness", -3, "-o", tmp_path / "out"
    done = CliRunner().invoke(
        main, list(map(str, ("restore", write_stack(tmp_path / "a.tif", series, "TZCYX"), *flags)))
    )
    first, second = load_report(tmp_path / "out/report.json").restored
    assert (done.exit_code, "coma y" in done.output) == (0, True)
    assert first.aberrations["7"] == pytest.approx(-second.aberrations["7"], abs=0.05) == pytest.approx(0.35, abs=0.1)
    assert {"calibration_c0.h5", "calibration_c1.h5"} < {path.name for path in (tmp_path / "out").iterdir()}


def test_the_calibration_serves_other_stacks_movies_and_tracking(skewed, blind, tmp_path):
    restore(write_stack(tmp_path / "a.tif", skewed[0]), na=1.4, wavelength=670, sharpness=-3).save(tmp_path / "out")
    counts, dye = still(replace(SKEWED, shape=(16, 48, 48)), 1)
    other = restore(counts[::-1], tmp_path / "out", wavelength=670, **VOXEL)
    assert (other.report.verdict, other.report.restored[0].reversed) == ("reliable", True)
    assert likeness(other.image[::-1], dye) > 0.88
    in_focus = bead_stack(SKEWED, np.zeros(1))[0]
    assert PsfPair.of(tmp_path / "out/calibration.h5", in_focus).distance < 0.12
    assert [each.aberrations for each in history(tmp_path, Progress())] == [blind.report.aberrations]
    truth = simulate(Acquisition(OPTICS, 60, (48, 48), 0.15, depth_nm=250))
    found = localize(truth.movie, psf=tmp_path / "out", pixel_size=100)
    assert paired(found.molecules, truth.molecules)[2] > 0.85
    assert "other noise" not in [finding.code for finding in found.report.findings]


def test_all_that_is_lacking_is_asked_for_at_once(skewed):
    with pytest.raises(InputError, match="the NA, the pixel size and the z step"):
        restore(skewed[0], wavelength=670)


def test_learning_can_be_stopped(skewed):
    stages = []
    with pytest.raises(Cancelled):
        restore(skewed[0], on_progress=stages.append, should_stop=lambda: "Learning" in str(stages[-1:]), **STATED)
    assert stages[-1].stage == "Learning the PSF from the stack"


def test_a_few_bright_objects_are_not_broken_into_spikes():
    """The haze around them is fitted ever better, for hundreds of steps."""
    case = drawn(267)
    assert likeness(restore(case.counts, **case.stated).image, case.dye) > 0.98
