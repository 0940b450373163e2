"""Finds the events among lines of text, in each of Vowpal Wabbit's layouts."""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from streambope.formats.vw.labels import Labels, is_action
from streambope.formats.vw.skips import MALFORMED, NO_ACTIONS, UNLABELLED
from streambope.formats.vw.words import Index, Mask, Words, any_of, first_of, offsets

Fault = tuple[str, str, Mask]  # a kind of skip, its reason, and the events that have it

_NO_OUTCOME = "no label with a cost and a probability"
_UNREADABLE = "a label that is not action:cost:probability"
TOUCHING = "a label that touches the bar or the line end, which makes it a tag; add a space"


@dataclass(frozen=True)
class Events:
    """The events of a text, with or without faults, as stretches of its lines."""

    first: Index  # each event's first line
    stop: Index  # one past its last line
    has_context: Mask  # whether its first line holds the context; other lines are actions
    faults: list[Fault]  # the first that applies counts
    columns: dict[str, pa.Array]
    oddities: dict[str, Mask] = field(default_factory=dict)  # remarks, and the lines they fit
    slots_from: Index | None = None  # the line at which its actions end and its slots start


def single_lines(words: Words, labels: Labels, with_target: bool = False) -> Events:
    """`--cb` and `--cb_explore`; with a target, `--cb --eval`."""
    lines = len(words.first)
    is_target = (labels.place == 0) & with_target
    label = first_of(labels.line, (labels.probability > 0) & ~is_target, lines)
    action = np.append(np.where(is_action(labels.action), labels.action, 0), 0).astype(np.int64)
    columns = {
        "action": pa.array(action[label]),
        "available": _listed(labels.line[~is_target], action[:-1][~is_target], lines),
    }
    word_faults = {
        _UNREADABLE: labels.unreadable | np.isnan(labels.action),
        "an action that is not a whole number from 1": action[:-1] == 0,
        **_improbable(labels),
    }
    if with_target:
        columns["target_action"] = pa.array(action[first_of(labels.line, is_target, lines)])
        word_faults["no target action before the label"] = is_target & (labels.fields > 1)
    return _one_a_line(words, labels, label, word_faults, columns)


def continuous_lines(words: Words, labels: Labels) -> Events:
    """`--cats`. Words after the outcome steer exploration, and are passed over."""
    outcome = (labels.place == 1) & ~labels.equal("pdf") & ~labels.equal("chosen_action")
    label = first_of(labels.line, outcome, len(words.first))
    broken = labels.unreadable | np.isnan(labels.action) | (labels.fields < 3)
    word_faults = {
        "a label that does not start with ca": (labels.place == 0) & ~labels.equal("ca"),
        "a label that is not ca action:cost:density": outcome & broken,
        "a density that is not above 0": outcome & (labels.probability <= 0),
    }
    action = pa.array(np.append(labels.action, np.nan)[label])
    return _one_a_line(words, labels, label, word_faults, {"action": action})


def blocks(words: Words, labels: Labels) -> Events:
    """`--cb_adf`: a line for each action. The place of the labelled line is the logged action."""
    first, stop, block_of_line = block_bounds(words)
    filled, count, block = ~words.empty_lines, len(first), block_of_line[labels.line]

    says_shared = labels.equal("shared")
    on_first = labels.line == first[block]
    has_context = any_of(block, says_shared & on_first, count)
    label = first_of(block, labels.probability > 0, count)
    action = np.append(labels.line, 0)[label] - first - has_context + 1

    word_faults = {
        _UNREADABLE: labels.unreadable
        | ((labels.fields == 1) & np.isnan(labels.action) & ~says_shared),
        "two label words on one line": labels.place > 0,
        **_improbable(labels),
    }
    faults = [(MALFORMED, why, any_of(block, bad, count)) for why, bad in word_faults.items()]
    faults += [
        (
            MALFORMED,
            "two labelled actions in one event; only a line with nothing on it ends an event",
            np.bincount(block[labels.fields > 1], minlength=count) > 1,
        ),
        (MALFORMED, TOUCHING, any_of(block_of_line, labels.tag_is_label, count)),
        (NO_ACTIONS, "a shared line and no action", stop - first == has_context),
        (UNLABELLED, _NO_OUTCOME, label < 0),
    ]
    oddities = {
        "has no bar": filled & (words.body == words.stop) & ~_lines(labels, labels.place == 0),
        "says shared but is not first in its event": _lines(labels, says_shared & ~on_first),
        "has shared touching the bar, which makes it a tag": labels.tagged("shared"),
    }
    columns = {"action": pa.array(action), **labels.outcomes(label)}
    return Events(first, stop, has_context, faults, columns, oddities)


def block_bounds(words: Words) -> tuple[Index, Index, Index]:
    """The first line and the stop of each run of filled lines, and each line's run."""
    change = np.diff((~words.empty_lines).astype(np.int8), prepend=0, append=0)
    return np.flatnonzero(change > 0), np.flatnonzero(change < 0), np.cumsum(change[:-1] > 0) - 1


def _improbable(labels: Labels) -> dict[str, Mask]:
    return {"a probability outside 0 to 1": (labels.probability < 0) | (labels.probability > 1)}


def _lines(labels: Labels, chosen: Mask) -> Mask:
    return any_of(labels.line, chosen, len(labels.tags))


def _one_a_line(
    words: Words,
    labels: Labels,
    label: Index,
    word_faults: dict[str, Mask],
    columns: dict[str, pa.Array],
) -> Events:
    """The arguments cover every line; the empty ones are no events."""
    line = np.flatnonzero(~words.empty_lines)
    stray = (words.body == words.stop) & labels.tagged() & (label < 0)
    faults = [(MALFORMED, why, _lines(labels, bad)[line]) for why, bad in word_faults.items()]
    faults += [
        (MALFORMED, TOUCHING, (labels.tag_is_label & (label < 0))[line]),
        (MALFORMED, "neither a label nor a bar", stray[line]),
        (UNLABELLED, _NO_OUTCOME, label[line] < 0),
    ]
    if len(line) < len(label):
        columns = {name: column.take(line) for name, column in columns.items()}
    columns |= labels.outcomes(label[line])
    return Events(line, line + 1, np.ones(len(line), bool), faults, columns)


def _listed(line: Index, action: Index, lines: int) -> pa.Array:
    """The actions of each line that names several; null where a lone label restricts nothing."""
    several = np.bincount(line, minlength=lines) > 1
    listed = several[line]
    cells = np.unique(line[listed].astype(np.int64) << 32 | action[listed])
    edges = offsets(np.bincount(cells >> 32, minlength=lines))
    return pa.ListArray.from_arrays(edges, cells & 0xFFFFFFFF, mask=pa.array(~several))
