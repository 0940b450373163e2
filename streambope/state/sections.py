"""A state's two sections: the sums, which are kept for ever, and the models, which may not be."""

from collections.abc import Mapping
from typing import Any

from streambope.core.saved import pack, unpack
from streambope.learners import LEARNERS
from streambope.state import format_1
from streambope.training.trainer import MODELS_VERSION, Trainer

_OLDER_MODELS = (
    "Another version's models scored the earlier rows of this state. Their sums, and their "
    "allowance for model error, are kept; the models warmed up again on the rows after them."
)


def packed(kept: Mapping[str, Any], trainer: Trainer | None) -> dict[str, Any]:
    """`kept` holds the options, read positions, sums and waiting rows."""
    models = {"version": MODELS_VERSION, "trainer": pack(trainer)}
    return {"sums": {name: pack(part) for name, part in kept.items()}, "models": models}


def unpacked(tree: Mapping[str, Any]) -> tuple[dict[str, Any], Trainer | None]:
    """From a tree of any format. Models of another version are passed over."""
    if format_1.is_format_1(tree):
        kept = format_1.migrated(tree)
    else:
        kept = {name: unpack(part) for name, part in tree["sums"].items()}
        if tree["models"]["version"] == MODELS_VERSION:
            list(LEARNERS.values())  # a class can be unpacked only once its module is loaded
            return kept, unpack(tree["models"]["trainer"])
    if kept["pipeline"].sums is not None or kept["absorbed"] is not None:
        kept["pipeline"].validator.skip_counts.notes["older_models"] = _OLDER_MODELS
    return kept, None
