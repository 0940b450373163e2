"""The ways to set a target against the log."""

from dataclasses import replace

import numpy as np

from streambope.arrays import Array, padded
from streambope.events.choices import Choice
from streambope.models.block import Block, Contrast
from streambope.models.space import Space

_NEIGHBOURS = range(1, 256, 8)


def matched(block: Block, space: Space, choice: Choice, traits: Array | None) -> Contrast:
    """An entry is an example of the log as far as the logged action matches it."""
    if traits is not None:
        traits = padded(traits[:, : len(choice.share)], (len(traits), *choice.share.shape))
    credit, share = choice.share if space.continuous else choice.credit, choice.share
    match = credit * space.closeness(block.logged, choice.actions, block.widths)
    return Contrast(choice.actions, traits, choice.chance, share, share, match, match, match)


def against_neighbours(block: Block, space: Space, choice: Choice) -> Contrast:
    """The target's actions are unknown, so other rows' logged ones stand in for them."""
    logged, zeros = block.logged, np.zeros(len(block))
    _, label, counts = np.unique(space.identity(logged), return_inverse=True, return_counts=True)
    common = np.tile(counts[label] / len(block), (len(block.widths), 1))
    if space.continuous:
        others = np.stack([np.roll(logged, shift, 1) for shift in _NEIGHBOURS], 1)
        common[:] = space.closeness(logged, others, block.widths[-1:] * 2).mean(1) + 1e-3
    reach = np.tile(choice.credit[0] * space.spread.prod(), (len(block.widths), 1))
    actions = _with_neighbour(logged)
    traits = None if block.traits is None else _with_neighbour(block.traits)
    negative, match = (np.stack([0 * common, entry], 1) for entry in (common, reach))
    chance, positive = np.stack([zeros, choice.chance[0]]), np.stack([zeros + 1, zeros])
    return Contrast(actions, traits, chance, 0 * chance, positive, negative, match, match)


def literal(block: Block, space: Space, contrast: Contrast) -> Contrast:
    """The paper's own form: every logged pair is an example of the log, matched or not."""
    entries, rows = contrast.share.shape
    parts = max(len(contrast.actions), len(block.logged))
    actions = padded(contrast.actions, (parts, entries + 1, rows), np.nan)
    actions[: len(block.logged), entries] = block.logged
    traits = contrast.traits
    if traits is not None and block.traits is not None:
        traits = np.concatenate([traits, block.traits[:, None]], 1)
    share = padded(contrast.share, (entries + 1, rows))
    negative = np.zeros((len(contrast.match), entries + 1, rows))
    negative[:, entries] = 1
    match = negative * contrast.match.sum(1, keepdims=True)
    reach = match if space.continuous else (match > 0) * 1.0
    return Contrast(actions, traits, np.ones_like(share), share, share, negative, match, reach)


def by_propensity(block: Block, space: Space, contrast: Contrast) -> Contrast:
    """The reach is then the weight itself."""
    reach = contrast.reach / (block.events["propensity"] * space.spread.prod())
    if space.continuous and contrast.share.any():
        reach /= space.inside(contrast.actions, block.widths)
    return replace(contrast, reach=reach)


def _with_neighbour(column: Array) -> Array:
    return np.stack([np.roll(column, column.shape[1] // 2, 1), column], 1)
