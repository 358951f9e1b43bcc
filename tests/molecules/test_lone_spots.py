"""Which fitted spots are lone beads, and which rows are one track, where the answers are known."""

import numpy as np

from napari_blind_decon.fitting.columns import dtype_with
from napari_blind_decon.fitting.fit import Molecules
from napari_blind_decon.fitting.links import track_numbers
from napari_blind_decon.fitting.lone_spots import lone_sources

SPOTS = np.array(
    [
        (10, 10, 1000),  # alone
        (10, 40, 1000),  # a bead with a faint neighbour
        (14, 40, 50),
        (40, 10, 400),  # a smeared bead, fitted as two
        (40, 11, 600),
        (40, 40, 1000),  # two beads side by side
        (43, 42, 900),
    ],
    float,
)


def lone(rows, **options):
    masks = lone_sources(Molecules(np.zeros(len(rows), int), rows), 6, 0.8, **options)
    return [np.flatnonzero(mask).tolist() for mask in masks]


def test_a_bead_is_lone_beside_a_faint_spot_but_not_beside_another_bead():
    assert lone(SPOTS) == [[0, 1], [0, 1]]


def test_the_brightest_part_stands_for_a_smeared_bead():
    assert lone(SPOTS, own_reach=2) == [[0, 1, 3, 4], [0, 1, 4]]


def test_an_image_without_spots_has_no_beads():
    assert lone(SPOTS[:0]) == [[], []]


def test_a_track_follows_a_drifting_bead_over_a_gap_and_ends_at_a_longer_one():
    rows = np.zeros(7, dtype_with())
    rows["frame"] = 0, 0, 1, 1, 4, 5, 9
    rows["y"] = 5, 20, 20.3, 5.3, 5.6, 20.5, 5.7
    rows["uncertainty"] = 0.01
    assert track_numbers(rows, gap=2).tolist() == [0, 1, 1, 0, 0, 2, 3]
