"""Tiles cover what they should, at any length and from any start."""

from itertools import pairwise, product

from napari_blind_decon.preprocess.tiles import divided, equal_spans, widened


def test_divided_spans_cover_the_whole_with_exactly_their_overlap():
    assert divided(slice(3, 13), 3) == [slice(3, 6), slice(6, 9), slice(9, 13)]
    for start, length, count, overlap in product((0, 17), range(40, 140), range(1, 8), (0, 5)):
        spans = divided(slice(start, start + length), count, overlap)
        lengths = [span.stop - span.start for span in spans]
        assert (len(spans), spans[0].start, spans[-1].stop) == (count, start, start + length)
        assert all(before.stop - after.start == overlap for before, after in pairwise(spans))
        assert max(lengths) - min(lengths) <= 1


def test_equal_spans_reach_from_end_to_end():
    assert equal_spans(slice(5, 155), 3, 64) == [slice(5, 69), slice(48, 112), slice(91, 155)]
    assert equal_spans(slice(0, 131), 2, 65) == [slice(0, 65), slice(66, 131)]
    assert equal_spans(slice(7, 48), 1, 41) == [slice(7, 48)]


def test_a_margin_ends_at_the_edge_of_the_whole():
    assert widened(slice(12, 30), 5, slice(10, 100)) == slice(10, 35)
    assert widened(slice(80, 98), 5, slice(10, 100)) == slice(75, 100)
