"""The tree by frame, against every distance worked out directly."""

import numpy as np
import pytest

from napari_blind_decon.fitting.neighbours import LONGEST_REACH, FrameTree


def points(count, seed):
    """Return points in a few late frames of a long movie."""
    rng = np.random.default_rng(seed)
    frames = (3_000_000 + rng.integers(6, size=count)).astype(np.int32)
    return frames, (rng.random((count, 2)) * (13, 29)).astype(np.float32)


def distances_between(first, second):
    distances = np.linalg.norm(first[1][:, None].astype(float) - second[1], axis=2)
    return np.where(first[0][:, None] == second[0], distances, np.inf)


def test_the_nearest_points_are_those_of_the_same_frame():
    known, asked = points(200, 0), points(50, 1)
    truth = distances_between(asked, known)
    truth[truth >= 2.5] = np.inf
    expected = np.sort(truth)[:, :3]
    distances, indices = FrameTree(*known).nearest(*asked, 3, 2.5)
    assert np.isinf(expected).any() and np.isfinite(expected[:, 2]).any()
    np.testing.assert_allclose(distances, expected)
    np.testing.assert_array_equal(indices, np.where(np.isinf(expected), -1, np.argsort(truth)[:, :3]))


def test_pairs_never_span_two_frames():
    first, second = points(200, 0), points(150, 1)
    own = np.argwhere(np.triu(distances_between(first, first) <= 2, 1))
    assert sorted(FrameTree(*first).pairs(2).tolist()) == own.tolist()

    truth = distances_between(first, second)
    here, there, distances = FrameTree(*first).pairs_with(FrameTree(*second), 2)
    assert sorted(np.column_stack([here, there]).tolist()) == np.argwhere(truth <= 2).tolist()
    np.testing.assert_allclose(distances, truth[here, there])


@pytest.mark.parametrize("count", [0, 5])
def test_a_frame_without_points_has_no_neighbours(count):
    frames, places = points(count, 0)
    distances, indices = FrameTree(frames, places).nearest(np.array([2_999_999]), np.zeros((1, 2)), 1)
    assert distances.tolist() == [[np.inf]] and indices.tolist() == [[-1]]


def test_a_reach_that_could_join_two_frames_is_refused():
    with pytest.raises(ValueError, match="two frames"):
        FrameTree(*points(5, 0)).pairs(3 * LONGEST_REACH)
