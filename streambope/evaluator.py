"""The evaluator: feed it rows, and ask for a report at any time."""

import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import nullcontext
from copy import deepcopy
from dataclasses import asdict, replace
from functools import cache
from typing import Any, Self, Unpack

import pyarrow as pa
from threadpoolctl import ThreadpoolController

from streambope.accumulate.sums import Sums
from streambope.choices import check_choices
from streambope.core.keywords import EvaluatorKeywords
from streambope.core.options import REPORT_ONLY, Options, flag
from streambope.core.startup import keep_freed_memory
from streambope.errors import InputError, StateError
from streambope.features.action_features import ActionFeatureTable
from streambope.formats.batch import Batch
from streambope.formats.frames import read_frames
from streambope.formats.records import one_table
from streambope.formats.table import read_table
from streambope.pipeline import Job, Pipeline
from streambope.prepare.derivations import derivations_of
from streambope.prepare.preparation import Preparation
from streambope.report import Report
from streambope.reporting.assemble import assemble
from streambope.reporting.row_scores import row_scores
from streambope.state.file import locked, read_state, write_state
from streambope.state.sections import packed, unpacked
from streambope.validate.policies import loaded, named_policies
from streambope.validate.skip_counts import SkipCounts
from streambope.validate.targets import targets_of
from streambope.validate.validator import Validator

_RECORDS_AT_ONCE = 256
_IN_MEMORY = "(a table)"


class Evaluator:
    """Takes rows, and reports at any time. Its keywords are the command line's options."""

    def __init__(self, **options: Unpack[EvaluatorKeywords]) -> None:
        self._configure(*_checked(options))
        self._pipeline = Pipeline(Validator(self.options))
        if (features := options.get("action_features")) is not None:
            self._pipeline.action_table = self._action_table(features)
        self._load_needs()

    def _configure(self, options: Options, policies: dict[str, Any]) -> None:
        self.options = options
        self.ledger: dict[str, Any] = {}  # what the readers need to go on where they stopped
        self.on_scores: Callable[[pa.Table], None] | None = None
        self._targets, self._policies = targets_of(options), policies
        self._preparation = Preparation()
        self._absorbed: Sums | None = None
        self._records: list[Mapping[str, Any]] = []

    @property
    def rows_read(self) -> int:
        return self._pipeline.validator.skip_counts.read + len(self._records)

    @property
    def warm(self) -> bool:
        return self._pipeline.trainer is not None

    def wants(self, column: str) -> bool:
        """Whether a reader needs to decode this top-level column."""
        roles = self._pipeline.validator.roles
        return roles.wants(column) or self._preparation.wants(column, self.options)

    def update(self, data: Any) -> None:
        """Takes a frame, Arrow data, a dict of columns, or an iterable of dicts."""
        self._flush_records()
        if isinstance(data, Batch):
            self._feed([data])
            for key, value in data.ledger.items():
                if value is None:
                    self.ledger.pop(key, None)
                else:
                    self.ledger[key] = value
        else:
            before = self.rows_read
            try:
                self._feed(_renumbered(batch, before) for batch in read_frames(data))
            except InputError as problem:
                taken = self.rows_read - before
                problem.add_note(f"This call read {taken:,} rows; any after those are not counted.")
                raise

    def learn_one(self, record: Mapping[str, Any]) -> None:
        """Takes one record, as river's models do. Records are handled a few hundred at a time."""
        self._records.append(deepcopy(record))
        if len(self._records) >= _RECORDS_AT_ONCE or self.options.bad_rows == "fail":
            self._flush_records()

    def report(self, *, final: bool = True, anytime: bool = False) -> Report:
        """Changes nothing. Pass `anytime=True` if you will look again as the log grows."""
        sums, validator = self._all_sums(), self._pipeline.validator
        if final:
            self._preparation.insist()
            validator.insist(context_too=True)
        report = assemble(sums, validator, self.options, self._targets, final, anytime or not final)
        return self._preparation.explained(report, self.ledger)

    def flush_scores(self) -> None:
        """At the end of a run, gives `on_scores` the rows that still wait for a full block."""
        self._flush_records()
        if self.on_scores is not None:
            with _one_thread():
                self._pipeline.finished(self._job())

    def copy(self) -> Self:
        """An evaluator that goes on from here by itself, with the same policies."""
        self._flush_records()
        copy = object.__new__(type(self))
        copy._configure(self.options, self._policies)
        parts = deepcopy((self._pipeline, self._preparation, self._absorbed, self.ledger))
        copy._pipeline, copy._preparation, copy._absorbed, copy.ledger = parts
        return copy

    def fork(self) -> Self:
        """An evaluator that has these models and has counted nothing, for another shard."""
        fork = self.copy()
        pipeline, fork._absorbed, fork.ledger = fork._pipeline, None, {}
        pipeline.validator.skip_counts, pipeline.waiting = SkipCounts(), []
        if pipeline.sums is not None and pipeline.schema is not None:
            pipeline.sums = pipeline.sums.emptied(pipeline.schema, self.options, self._targets)
        return fork

    def absorb(self, other: "Evaluator") -> None:
        """Adds the rows that the other has counted. Our models stay as they are."""
        _refuse_differences(self.options, other.options, "The states were made with different")
        theirs = other._all_sums()
        if theirs is not None:
            ours = self._absorbed or self._pipeline.sums or self._all_sums()
            if ours is not None:
                ours.check_fits(theirs)
        if theirs is not None:  # its rows are numbered from its own start
            theirs = deepcopy(theirs)
            theirs.changes = [row + self.rows_read for row in theirs.changes]
        self._pipeline.validator.merge(other._pipeline.validator)
        self._absorbed = _added(self._absorbed, theirs)

    def snapshot(self) -> dict[str, Any]:
        """Everything, as a tree of plain data and numeric arrays."""
        self._flush_records()
        parts: dict[str, Any] = {"options": asdict(self.options), "pipeline": self._pipeline}
        parts |= {"absorbed": self._absorbed, "ledger": self.ledger}
        parts["preparation"] = self._preparation
        return packed(parts, self._pipeline.trainer)

    @classmethod
    def restore(cls, tree: Mapping[str, Any], **options: Unpack[EvaluatorKeywords]) -> Self:
        """Options must be those that were saved. Give none, or only policies, to take those."""
        kept, trainer = unpacked(tree)
        saved = Options(**kept["options"])
        policies = {name: name for name in saved.policy} | named_policies(options.get("policy"))
        given: dict[str, Any] = {
            name: value for name, value in options.items() if value is not None
        }
        if given.keys() - {"policy", *REPORT_ONLY}:
            wanted, policies = _checked(options)
        else:
            given.pop("policy", None)
            wanted = replace(saved, **given, policy=tuple(policies))
            check_choices(wanted)
        _refuse_differences(saved, wanted, "The state was saved with other")
        evaluator = object.__new__(cls)
        evaluator._configure(wanted, policies)
        pipeline = evaluator._pipeline = kept["pipeline"]
        pipeline.trainer = trainer
        evaluator._absorbed, evaluator.ledger = kept["absorbed"], kept["ledger"]
        evaluator._preparation = kept.get("preparation") or Preparation()
        if options.get("action_features") is not None:
            evaluator._check_action_table(options["action_features"])
        return evaluator

    def save(self, path: str | os.PathLike[str]) -> None:
        with locked(path):
            write_state(path, self.snapshot())

    @classmethod
    def load(cls, path: str | os.PathLike[str], **options: Unpack[EvaluatorKeywords]) -> Self:
        return cls.restore(read_state(path), **options)

    def _action_table(self, given: Any) -> ActionFeatureTable:
        validator, source = self._pipeline.validator, self.options.action_features or ""
        return ActionFeatureTable(
            _table(given), source, validator.roles.action[0], validator.reader
        )

    def _check_action_table(self, given: Any) -> None:
        saved, table = self._pipeline.action_table, self._action_table(given)
        if saved is not None and not saved.equals(table):
            raise StateError(
                f"The table of --action-features, {self.options.action_features}, has changed "
                "since the state was saved. Use the table as it was, or a new state."
            )

    def _load_needs(self) -> dict[str, Any]:
        """A saved state can report without its policies; reading more rows needs them."""
        return {name: loaded(policy) for name, policy in self._policies.items()}

    def _job(self, policies: dict[str, Any] | None = None) -> Job:
        job, listener = Job(self.options, self._targets, policies or {}), self.on_scores
        if listener is None:
            return job
        return replace(
            job, on_block=lambda block, scores: listener(row_scores(block, scores, job.targets))
        )

    def _feed(self, batches: Iterable[Batch]) -> None:
        job = self._job(self._load_needs())
        keep_freed_memory()
        for batch in batches:
            batch = self._preparation.apply(batch, self.options, self._pipeline.validator.roles)
            with _one_thread():
                self._pipeline.feed(batch, job)

    def _flush_records(self) -> None:
        records, self._records = self._records, []
        if records:
            self.update(records)

    def _all_sums(self) -> Sums | None:
        self._flush_records()
        with _one_thread():
            own = self._pipeline.finished(replace(self._job(), on_block=None))
        return own if self._absorbed is None else _added(deepcopy(own), self._absorbed)


def _checked(keywords: Mapping[str, Any]) -> tuple[Options, dict[str, Any]]:
    policies, features = named_policies(keywords.get("policy")), keywords.get("action_features")
    if features is not None and not isinstance(features, str | os.PathLike):
        features = _IN_MEMORY
    options = Options.of(**dict(keywords) | {"policy": list(policies), "action_features": features})
    check_choices(options)
    derivations_of(options)  # refuses a bad expression before any row is read
    return options, policies


def _table(given: Any) -> pa.Table:
    if isinstance(given, str | os.PathLike):
        return read_table(given)
    tables = [batch.rows for batch in read_frames(given)]
    if not any(map(len, tables)):
        raise InputError("The table of action features holds no rows.")
    return one_table(tables)


def _renumbered(batch: Batch, before: int) -> Batch:
    skips = tuple(replace(skip, lines=skip.lines + before) for skip in batch.skips)
    return replace(batch, lines=batch.lines + before, skips=skips)


def _added(sums: Sums | None, more: Sums | None) -> Sums | None:
    if sums is None or more is None:
        return sums or deepcopy(more)
    sums.merge(more)
    return sums


def _refuse_differences(saved: Options, wanted: Options, opening: str) -> None:
    def shown(value: Any) -> str:
        return (
            "unset"
            if value in (None, ())
            else " ".join(value)
            if type(value) is tuple
            else str(value)
        )

    if differences := saved.differences(wanted):
        listed = (
            f"{flag(name)} {shown(a)}, not {shown(b)}" for name, (a, b) in differences.items()
        )
        raise StateError(
            f"{opening} options: {'; '.join(listed)}. Use the same ones, or a new state."
        )


@cache
def _threaded_blas() -> ThreadpoolController | None:
    controller = ThreadpoolController().select(user_api="blas")
    return controller if any(blas["num_threads"] > 1 for blas in controller.info()) else None


def _one_thread() -> Any:
    """The matrices are small, and BLAS's results must not depend on the number of cores."""
    return nullcontext() if (blas := _threaded_blas()) is None else blas.limit(limits=1)
