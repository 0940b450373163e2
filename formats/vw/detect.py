"""Tells Vowpal Wabbit's formats from others, and from each other, by the start of a log."""

import re

from streambope.errors import InputError
from streambope.formats.vw import roles
from streambope.formats.vw.json.decoder import JsonDecoder
from streambope.formats.vw.text import (
    CCB,
    CONTINUOUS,
    EVAL,
    MULTI_LINE,
    SINGLE_LINE,
    SLATES,
    Layout,
    TextDecoder,
)

_SAMPLE_BYTES = 2**16
_FEW_LABELS = 3
_TITLE_LINES = 3
_OUTCOME = re.compile(r"[-+.\deE]+:[-+.\deE]+(:[-+.\deE]+)?")
_FULL_LABEL = re.compile(r" *\d+:[-+.\deE]+:0?\.\d+ ")
_SEVERAL_SLOTS = re.compile(r"^ *(ccb|slates) +(?:shared|action|slot)\b", re.MULTILINE)
_JSON_LABEL = re.compile(
    r'"_label(?:_cost|_ca|_probability|Index)"\s*:'
    r'|"_label"\s*:\s*(?:"[\d ]+:|\{[^{}]{0,200}"(?:action|cost))',
    re.IGNORECASE,
)
_JSON_EVENT = re.compile(r'"(?:_multi|_slots)"\s*:\s*\[|"RewardValue"\s*:')
_TABLE_FIELD = re.compile(r'"(?:reward|cost|action)"\s*:\s*[^\s{]', re.IGNORECASE)


def choose_decoder(
    head: bytes, format: str | None, source: str
) -> TextDecoder | JsonDecoder | None:
    """The decoder for a log that starts with `head`, or None if it is in another format."""
    if format not in (None, "vw", "vw-eval", "dsjson"):
        return None
    text = head[:_SAMPLE_BYTES].decode("utf-8-sig", "replace").replace("\xa0", " ")
    lines = re.split(r"\r\n?|\n", text)
    if format == "dsjson" or (format != "vw-eval" and _is_json(lines)):
        return _json_decoder(head, text, source) if format or _is_vw_json(text) else None
    if slots := _SEVERAL_SLOTS.search(text):
        return TextDecoder(SLATES if slots[1] == "slates" else CCB, source)
    if format == "vw-eval":
        return TextDecoder(EVAL, source)
    if format is None and not _is_text(lines):
        return None
    layout, notes = _layout(lines), _eval_note(lines, source)
    if layout is not CONTINUOUS and _lacks_probabilities(lines):
        notes["vw_no_probabilities"] = (
            f"{source} starts with labels that are action:cost, so it is read as a log without "
            "probabilities. If it does have them later on, remove the lines before that."
        )
        return TextDecoder(layout, source, notes, has_probabilities=False)
    return TextDecoder(layout, source, notes)


def _is_json(lines: list[str]) -> bool:
    starts = [line.lstrip()[:1] for line in lines if line.strip()]
    return bool(starts) and (starts[0] in "{[" or 2 * starts.count("{") >= len(starts))


def _is_vw_json(text: str) -> bool:
    return bool(
        _JSON_LABEL.search(text) or (_JSON_EVENT.search(text) and not _TABLE_FIELD.search(text))
    )


def _json_decoder(head: bytes, text: str, source: str) -> JsonDecoder:
    if re.match(r'\s*(\[\s*\{\s*"|\{ *\n\s*")', text):
        raise InputError(
            f"{source} holds Vowpal Wabbit events as an array, or spread over lines. Write one "
            "event on each line, for example with jq -c."
        )
    # Slots follow the actions, of which the first event may have more than the sample holds.
    if re.search(rb'"(?:_slots|_outcomes)"\s*:\s*\[\s*\{', head):
        return JsonDecoder(source, roles.SLATES if b'"_slot_id"' in head else roles.CCB)
    return JsonDecoder(source, roles.CONTINUOUS if '"_label_ca"' in text else roles.DESCRIBED)


def _label(line: str) -> list[str]:
    return line.partition("|")[0].split()


def _outcome(line: str) -> str | None:
    return next(filter(_OUTCOME.fullmatch, _label(line)), None)


def _lacks_probabilities(lines: list[str]) -> bool:
    """Several costs on a line make a cost-sensitive label, which is no logged decision."""
    labels = [_label(line) for line in lines if "|" in line]
    colons = [sum(word.count(":") for word in filter(_OUTCOME.fullmatch, x)) for x in labels]
    return max(colons, default=0) == 1 and colons.count(1) >= _FEW_LABELS


def _is_text(lines: list[str]) -> bool:
    """Tables may be delimited by bars too, but no space and bar follow a label in them."""
    filled = [line for line in lines if line.strip()]
    barred = [line for line in filled if "|" in line]
    if not barred or (_is_header(filled) and not any(map(_FULL_LABEL.match, barred))):
        return False
    labelled = sum(_outcome(line) is not None for line in barred)
    plain = sum(_label(line)[:1] in ([], ["shared"]) or line[0] == "'" for line in barred)
    if labelled:
        return 2 * len(barred) >= len(filled) - _TITLE_LINES
    return plain == len(filled)


def _is_header(lines: list[str]) -> bool:
    """Whether the first line names columns, which the next line has as well."""
    name = (_label(lines[0]) or [""])[0]
    if not name[:1].isalpha() or name.lower() in ("shared", "ca"):
        return False
    return any(
        0 < lines[0].count(mark) == line.count(mark) for mark in "|,;\t" for line in lines[1:2]
    )


def _layout(lines: list[str]) -> Layout:
    openers = [label[0] for label in map(_label, lines) if label]
    outcomes = list(filter(None, map(_outcome, lines)))
    if 2 * openers.count("ca") > len(outcomes):
        return CONTINUOUS
    if 2 * openers.count("shared") > len(outcomes):
        return MULTI_LINE
    # An event of several lines has one label at most; single lines each bring their own.
    events = [block.split("\n") for block in re.split(r"\n\n+", "\n".join(lines).strip("\n"))]
    labels = [sum(_outcome(line) is not None for line in event) for event in events]
    alone = sum(count == 1 < len(event) for count, event in zip(labels, events, strict=True))
    crowded = sum(count for count in labels if count > 1)
    unlabelled_blocks = not outcomes and 2 * sum(len(event) > 1 for event in events) > len(events)
    if len(events) > 1 and (alone > crowded or unlabelled_blocks):
        return MULTI_LINE
    # Single lines number their actions from 1, while a 0 is usual where the place is the action.
    if outcomes and all(outcome.startswith("0:") for outcome in outcomes):
        return MULTI_LINE if len(outcomes) < sum(map(bool, lines)) else SINGLE_LINE
    return SINGLE_LINE


def _eval_note(lines: list[str], source: str) -> dict[str, str]:
    labels = [_label(line) for line in lines[:-1] or lines if _outcome(line)]
    if labels and all(
        len(label) > 1
        and label[0].isdigit()
        and ":" in label[1]
        and not "".join(label[2:]).isdigit()
        for label in labels
    ):
        return {
            "vw_eval": f"{source} has an action before each label, which is read as a list of the "
            "available actions. If it is the target's action, use --format vw-eval."
        }
    return {}
