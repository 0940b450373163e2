"""A state's two sections: the sums, which are kept for ever, and the models, which may not be."""

from collections.abc import Mapping
from typing import Any

from streambope.core.saved import pack, unpack
from streambope.state import format_1
from streambope.training.trainer import MODELS_VERSION, Trainer


def packed(kept: Mapping[str, Any], trainer: Trainer | None) -> dict[str, Any]:
    """`kept` holds the options, read positions, sums and waiting rows."""
    models = {"version": MODELS_VERSION, "trainer": pack(trainer)}
    return {"sums": {name: pack(part) for name, part in kept.items()}, "models": models}


def unpacked(tree: Mapping[str, Any]) -> tuple[dict[str, Any], Trainer | None]:
    """From a tree of any format. Models of another version are passed over."""
    if format_1.is_format_1(dict(tree)):
        tree = format_1.migrated(dict(tree))
    models = tree["models"]
    trainer = unpack(models["trainer"]) if models["version"] == MODELS_VERSION else None
    return {name: unpack(part) for name, part in tree["sums"].items()}, trainer
