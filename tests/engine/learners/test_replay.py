"""The replay buffer's bound."""

import weakref

import numpy as np

from streambope.features.events import Tokens
from streambope.features.examples import Examples
from streambope.learners.base import Sample
from streambope.learners.replay import MOST_EXAMPLES, ReplayBuffer


def test_it_keeps_just_the_latest_examples_with_their_offsets():
    buffer, size = ReplayBuffer(5000 / MOST_EXAMPLES), 4000
    for start in range(0, 3 * size, size):
        numbers = np.arange(start, start + size, dtype=np.int16)[None]
        examples = Examples(numbers, np.zeros((0, size), np.uint32), (), Tokens.none())
        buffer.add(Sample(examples, numbers, np.ones(size), np.zeros(size, bool)), numbers % 100)
    kept = Sample.joined(buffer.samples).examples.dense[0]
    assert kept.tolist() == list(range(7000, 12_000)) and not buffer.holds_all
    assert (buffer.joined_offsets(2) == [kept % 100, 0 * kept]).all()


def test_joining_lets_go_of_the_parts_that_no_one_else_holds():
    buffer = ReplayBuffer(1)
    for start in (0, 5):
        numbers = np.arange(start, start + 5, dtype=np.int16)[None]
        shared = Examples(numbers, np.zeros((0, 5), np.uint32), (), Tokens.none())
        buffer.add(Sample(shared, numbers, np.ones(5), np.zeros(5, bool)), numbers)
    own = weakref.ref(buffer.samples[0].examples)
    with buffer.joined() as whole:
        assert own() is None and whole.examples.dense.tolist() == [list(range(10))]
    first, second = (sample.examples for sample in buffer.samples)
    assert second is shared and first.dense.tolist() == [list(range(5))]
    assert not np.shares_memory(first.dense, whole.examples.dense)
