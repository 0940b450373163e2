"""Migrates a state of format 1, in which the sums and the models were one tree.

It works on the saved tree alone, so none of that release's classes is needed. The models are
dropped, and everything else is kept.
"""

from collections.abc import Mapping
from typing import Any

from streambope.core.options import Options
from streambope.core.saved import unpack
from streambope.state.format_1_context import upgraded_context
from streambope.state.format_1_sums import upgrade_sums
from streambope.validate.targets import targets_of

_CLASSES = {
    "Catalogue": "ActionFeatureTable",
    "Facts": "Metadata",
    "Intake": "Validator",
    "Roles": "ColumnRoles",
    "Setting": "Schema",
    "Slots": "Vocabulary",
    "Space": "ActionSpace",
    "Spread": "RunningVariance",
    "Suspect": "LeakCandidate",
    "Tally": "SkipCounts",
}
_FIELDS: dict[str, dict[str, str | None]] = {  # None drops one that is derived, or the models'
    "Catalogue": {"traits": "features"},
    "Intake": {"tally": "skip_counts"},
    "LogSums": {"chance_ratio": "propensity_ratio", "log_chance_ratio": "log_propensity_ratio"},
    "Pipeline": {"intake": "validator", "catalogue": "action_table", "blocked": None},
    "Setting": {"catalogue": "action_table"}
    | dict.fromkeys(["complexity", "has_context", "inputs", "is_detailed"])
    | dict.fromkeys(["passed_over_propensities", "uncatalogued"]),
    "Sums": {"facts": "metadata", "inexperience": None},
    "TargetSums": {"mark_growth": None},
}
_DATES = "Dates and times were not yet used as context in the earlier rows of this state."
_COLUMNS = {  # of the waiting rows, after any target's number
    "size": "sample_weight",
    "traits": "action_features",
    "chance": "probability",
    "share": "dm_weight",
    "credit": "logged_probability",
}


def is_format_1(tree: Mapping[str, Any]) -> bool:
    return "pipeline" in tree


def migrated(tree: Mapping[str, Any]) -> dict[str, Any]:
    """The objects of format 2's first section."""
    fields = dict(tree["pipeline"]["of"])
    learner, validator = fields.pop("learner"), dict(fields["intake"]["of"])
    fields["vocabulary"] = validator.pop("slots")
    fields["intake"] = fields["intake"] | {"of": validator}
    fields["schema"] = learner and learner["of"]["setting"]
    parts = {**tree, "pipeline": tree["pipeline"] | {"of": fields}}
    kept = {name: unpack(_renamed(part)) for name, part in parts.items()}
    pipeline, targets = kept["pipeline"], targets_of(Options(**kept["options"]))
    for sums, saved in ((pipeline.sums, fields["sums"]), (kept["absorbed"], tree["absorbed"])):
        if sums is not None:
            upgrade_sums(sums, float(unpack(saved["of"]["inexperience"])), targets)
    pipeline.vocabulary, pipeline.waiting = upgraded_context(pipeline.vocabulary, pipeline.waiting)
    if "dates_unused" in pipeline.validator.skip_counts.notes:
        pipeline.validator.skip_counts.notes["dates_unused"] = _DATES
    return kept


def _renamed(tree: Any) -> Any:
    if isinstance(tree, list):
        return [_renamed(item) for item in tree]
    if not isinstance(tree, dict):
        return tree
    if "object" not in tree:
        return {key: _renamed(item) for key, item in tree.items()}
    name, names = tree["object"], _FIELDS.get(tree["object"], {})
    fields = {new: _renamed(v) for old, v in tree["of"].items() if (new := names.get(old, old))}
    if name == "Events":
        pairs = fields["columns"]["pairs"]
        fields["columns"] = {"pairs": [[_column(key), column] for key, column in pairs]}
    return {"object": _CLASSES.get(name, name), "of": fields}


def _column(key: str) -> str:
    target, dot, role = key.rpartition(".")
    return target + dot + _COLUMNS.get(role, role)
