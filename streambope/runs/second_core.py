"""Gives the second core to the reward models, in a run that has no text to decode on it."""

import os

from streambope.core.startup import is_process_ours
from streambope.formats import FORMATS
from streambope.formats.batch import Batch
from streambope.formats.format import BinaryFormat
from streambope.learners.remote import LEARNING_PROCESS, LearningProcess
from streambope.runs.plan import Plan

LEAST_ROWS = 100_000  # in a log, below which a process saves too little


class SecondCore:
    """Models that are to be saved stay here, as do those of a program that imports us."""

    def __init__(self, plan: Plan) -> None:
        self._is_free = is_process_ours() and not (plan.state or plan.parallel or plan.outcomes)
        # More BLAS threads here than there might round differently.
        self._is_free &= os.environ.get("OPENBLAS_NUM_THREADS") == "1"
        self._rows = 0

    def note(self, batch: Batch) -> None:
        if not (self._is_free and len(batch.rows)):
            return
        self._rows += len(batch.rows)
        self._is_free = batch.format in FORMATS and isinstance(FORMATS[batch.format], BinaryFormat)
        if self._is_free and self._rows >= LEAST_ROWS * (batch.done or 1):
            self._is_free = False
            LEARNING_PROCESS.set(LearningProcess())

    def close(self) -> None:
        if process := LEARNING_PROCESS.get():
            LEARNING_PROCESS.set(None)
            process.close()
