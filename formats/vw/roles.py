"""The columns whose roles each kind of Vowpal Wabbit log fixes."""

_ANY = {"cost": "cost", "on": "id"}
_SLOTS = {"slot_context": "slot_context", "slot_available": "slot_available"}

CONTINUOUS = {**_ANY, "action_type": "continuous"}
LISTED = {**_ANY, "available": "available"}
DESCRIBED = {**LISTED, "available_features": "available_features"}
# A CCB probability is conditional on the slots above; slates draw each slot on its own.
CCB = {**DESCRIBED, **_SLOTS, "slate": "conditional"}
SLATES = {**DESCRIBED, **_SLOTS, "slate": "independent"}
