"""Runs the validator alone, which is far quicker than an evaluation."""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pytest

from streambope.core.options import Options
from streambope.core.saved import pack, unpack
from streambope.formats.batch import Batch
from streambope.formats.records import table_of
from streambope.report import Rows
from streambope.reporting.reading_warnings import reading_notices
from streambope.validate.leaves import leaves
from streambope.validate.targets import targets_of
from streambope.validate.validator import Validator


@dataclass
class Validated:
    validator: Validator
    parts: list = field(default_factory=list)

    def __getitem__(self, role):
        return np.concatenate([part.columns[role] for part in self.parts], axis=-1)

    @property
    def skipped(self):
        return self.validator.skip_counts.skipped

    @property
    def warnings(self):
        read = self.validator.skip_counts.read
        rows = Rows(read, read - sum(self.skipped.values()), self.skipped)
        return {notice.code: notice for notice in reading_notices(self.validator, rows)}

    def matches(self, target=0):
        return (self[f"{target}.actions"][:, 0] == self["action"]).all(0).tolist()


def run_validator(data, batch_rows=None, **keywords):
    """The validator is saved and restored after every batch."""
    table = table_of(data) if isinstance(data, list) else pa.table(data)
    options = Options.of(**keywords)
    found = Validated(Validator(options))
    for start in range(0, len(table), batch_rows or len(table)):
        rows, validator = table.slice(start, batch_rows), found.validator
        batch = Batch(rows, "log", start + 1 + np.arange(len(rows)))
        validator.partial_fit(batch, options, patience=0)
        if valid := validator.validate(batch, options, targets_of(options), {}):
            found.parts.append(valid)
            for leaf in leaves(valid.context):
                if (kept := validator.roles.in_context(leaf)) is not False:
                    validator.roles.note_context(leaf, None if kept is True else kept)
        found.validator = unpack(pack(validator))
    return found


@pytest.fixture
def validated():
    return run_validator
