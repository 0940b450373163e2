"""The replay buffer's bound."""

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
