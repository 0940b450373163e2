"""Migrates a state of format 1, in which the sums and the models were one tree.

It works on the saved tree alone, so none of that release's classes is needed. The models are
dropped, and everything else is kept.
"""

from typing import Any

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
    "Sums": {"facts": "metadata"},
    "TargetSums": {"mark_growth": None},
}
_COLUMNS = {  # of the waiting rows, after any target's number
    "size": "sample_weight",
    "traits": "action_features",
    "chance": "probability",
    "share": "dm_weight",
    "credit": "logged_probability",
}


def is_format_1(tree: dict[str, Any]) -> bool:
    return "pipeline" in tree


def migrated(tree: dict[str, Any]) -> dict[str, Any]:
    fields = dict(tree["pipeline"]["of"])
    learner, validator = fields.pop("learner"), dict(fields["intake"]["of"])
    fields["vocabulary"] = validator.pop("slots")
    fields["intake"] = fields["intake"] | {"of": validator}
    fields["schema"] = learner and learner["of"]["setting"]
    kept = {"options": tree["options"], "ledger": tree["ledger"]}
    kept["pipeline"] = _renamed(tree["pipeline"] | {"of": fields})
    kept["absorbed"] = _renamed(tree["absorbed"])
    return {"sums": kept, "models": {"version": 0, "trainer": None}}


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
