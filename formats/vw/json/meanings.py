"""Follows the grammar through all lines of a block at once, one value at a time."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from streambope.formats.batch import MAX_FEATURES
from streambope.formats.vw.json.grammar import Place, State, Step, step
from streambope.formats.vw.json.tokens import Tokens
from streambope.formats.vw.words import Index, Mask

# Beyond these, parsing each line is quicker.
_FEW_LINES = 16
_VALUES_PER_STEP = 16
_FREE_STEPS = 512
_MAX_TABLE = 2**22
_MAX_GAP_BYTES = 1024  # gaps are kept in a cache
MAX_LINE_BYTES = 2 * MAX_FEATURES  # a line this short breaks no limit


@dataclass(frozen=True)
class Meanings:
    """What each value of a block means."""

    step: Index  # each value's place among the distinct steps
    role: NDArray[np.uint8]
    actions: Index  # how many are opened just before each value
    names: pa.Array  # of each step's feature
    in_action: Mask  # whether each step's value stands within an action
    usual: Mask  # the lines that follow the grammar to their end

    @classmethod
    def of(cls, tokens: Tokens, start: State) -> "Meanings | None":
        """None if the gaps recur too little."""
        if len(tokens.line) < _FEW_LINES:
            return None
        found = _follow_all(tokens, start)
        if found is None:
            return None
        steps, taken = found
        places = [one.place for one in steps]
        kinds, roles = np.array([(one.kinds, one.role) for one in places], np.uint8).T
        actions = np.array([one.actions for one in steps], np.int32).take(taken)
        misplaced = np.flatnonzero(kinds.take(taken) & tokens.kind == 0)
        usual = ~tokens.faulty & (np.diff(tokens.bounds) <= MAX_LINE_BYTES)
        usual[np.searchsorted(tokens.edges, misplaced, "right") - 1] = False
        names = pa.array([one.name for one in places], pa.string())
        in_action = np.array([one.state.in_action for one in steps])
        return cls(taken, roles.take(taken), actions, names, in_action, usual)


def _step(state: State, gap: bytes) -> Step | None:
    return step(state, gap) if len(gap) <= _MAX_GAP_BYTES else None


def steps_through(start: State, gaps: list[bytes]) -> list[Step] | None:
    """The steps of one line."""
    steps: list[Step] = []
    for gap in gaps:
        if (found := _step(steps[-1].state if steps else start, gap)) is None:
            return None
        steps.append(found)
    return steps


def _follow_all(tokens: Tokens, start: State) -> tuple[list[Step], Index] | None:
    """The distinct steps, and each value's place among them."""
    budget = _FREE_STEPS + len(tokens.kind) // _VALUES_PER_STEP
    if len(tokens.gaps) > budget:
        return None
    lengths = np.diff(tokens.edges) * (np.diff(tokens.bounds) <= MAX_LINE_BYTES)
    order = np.argsort(-lengths, kind="stable")
    going = len(order) - np.cumsum(np.bincount(lengths))
    table = _Table(tokens.gaps.to_pylist(), start)
    at, rows = tokens.edges[order], np.full(len(order), len(tokens.gaps))
    taken = np.zeros(len(tokens.kind), np.intp)
    # A step costs much the same for one line as for many, so far longer lines are left unfinished.
    for count in going[: min(2 * lengths[order[_FEW_LINES - 1]], lengths.max())].tolist():
        at = at[:count]
        cells = rows[:count] + tokens.gap.take(at)
        if (found := table.cells.take(cells)).min() < 0:
            if not table.fill(cells[found < 0], budget):
                return None
            found = table.cells.take(cells)
        taken[at], rows = found, table.rows.take(found)
        at += 1
    return table.steps, taken


class _Table:
    """The step for each state (a row) and gap, filled in as it is needed.

    The first state and the first step are those of lines that were refused.
    """

    def __init__(self, gaps: list[bytes], start: State) -> None:
        self.gaps, self.states, self.numbers = gaps, [start, start], {start: 1}
        self.steps = [Step(start, Place(), 0)]
        self.cells = np.repeat(np.array([0, -1], np.int32), len(gaps))
        self.rows = np.zeros(1, np.intp)  # where the row of each step's next state starts

    def fill(self, missing: Index, budget: int) -> bool:
        """Whether the table is still small enough."""
        missing = np.sort(missing.astype(np.int32))
        cells = [int(missing[0]), *missing[1:][missing[1:] != missing[:-1]].tolist()]
        width, rows = len(self.gaps), []
        if len(self.steps) + len(cells) > budget:
            return False
        for cell in cells:
            found = _step(self.states[cell // width], self.gaps[cell % width])
            self.cells[cell] = len(self.steps) if found else 0
            if found:
                number = self.numbers.setdefault(found.state, len(self.states))
                if number == len(self.states):
                    self.states.append(found.state)
                self.steps.append(found)
                rows.append(number * width)
        self.rows = np.concatenate((self.rows, np.array(rows, np.intp)))
        if (size := len(self.states) * width) > _MAX_TABLE:
            return False
        if size > len(self.cells):
            self.cells = np.append(self.cells, np.full(2 * size - len(self.cells), -1, np.int32))
        return True
