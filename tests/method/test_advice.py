"""A doubtful PSF's advice was tried on the movie's own halves."""

from helpers import hazy_movie

from napari_blind_decon import deconvolve
from napari_blind_decon.model.images.measures import psf_error
from napari_blind_decon.wording import brief


def line_of(result):
    return brief([each for each in result.report.findings if each.about == "psf" and each.verdict], with_flags=True)


def test_later_frames_are_offered_where_they_give_a_better_psf():
    movie, psf = hazy_movie(clears=True)
    whole = deconvolve(movie)
    (offer, *_) = (each.figures for each in whole.report.findings if "setting" in each.figures)
    assert (offer["setting"], offer["stop"]) == ("frames", len(movie))
    assert f"--frames {offer['start']}:{offer['stop']}" in line_of(whole)
    half = deconvolve(movie, frames=(offer["start"], offer["stop"]))
    assert psf_error(half.psf, psf) < 0.6 * psf_error(whole.psf, psf)
    assert half.report.verdict == "reliable"


def test_a_movie_that_is_alike_throughout_is_said_to_give_its_best():
    result = deconvolve(hazy_movie(clears=False)[0])
    assert result.report.verdict == "doubtful"
    assert line_of(result).endswith("This is the best that the movie gives.")
