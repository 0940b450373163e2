"""Batches that share a dictionary are read as their plain texts are."""

import numpy as np
import pyarrow as pa
import pytest

from streambope.validate.cells import Cells

TEXTS = ["a", " b ", "7", "$5", "2024-03-05", "n/a", "12345678901234567890", "5%"]


def told(cells):
    shown = [cells.shown(row) for row in range(len(cells.numbers))]
    return shown, cells.units, cells.seconds is None


@pytest.mark.parametrize("labels", [False, True])
def test_only_the_entries_in_use_count(labels):
    for codes in ([0, 1, 0], [2, None, 3], [4, 5, 6], [7], [0, 1, 0]):
        coded = pa.DictionaryArray.from_arrays(pa.array(codes, pa.int8()), TEXTS)
        assert told(Cells.of(coded, labels)) == told(Cells.of(coded.dictionary_decode(), labels))


def test_a_sliced_dictionary_is_not_taken_for_the_whole():
    texts = pa.array(["1", "2", "3"])
    found = [Cells.of(pa.DictionaryArray.from_arrays([0], texts[n:])).numbers for n in range(3)]
    assert np.concatenate(found).tolist() == [1, 2, 3]
