"""A peak's place between pixels."""

import numpy as np

from napari_blind_decon.model.images.measures import parabola_peak


def test_the_peak_of_a_parabola_is_found_exactly():
    truth = np.array([-0.5, -0.2, 0.0, 0.35])
    np.testing.assert_allclose(parabola_peak(*(7 - 3 * (x - truth) ** 2 for x in (-1, 0, 1))), truth, atol=1e-12)


def test_a_flat_top_stays_in_the_middle():
    assert parabola_peak(*np.ones((3, 1), np.float32)) == 0
