"""The bulk JSON decoder against the standard library's parser."""

import json
import re
from random import Random

import numpy as np
import pyarrow as pa
import pytest

from streambope.formats.batch import MORE_FIELDS
from streambope.formats.json import lines as jsonl
from streambope.formats.json.lines import JsonLines

TEXTS = ["ios", "", "a,b", 'say "hi": ', "é☃😀", "\\", "a\nb", ":)", "{", "} ", '{"a":1}', "007"]
VALUES = {
    "short": lambda r: round(r.gauss(0, 1) * 10 ** r.randrange(5), r.randrange(7)),
    "long": lambda r: r.gauss(0, 1) * 10.0 ** r.randrange(-30, 30),
    "whole": lambda r: r.randrange(-(10 ** r.randrange(1, 12)), 1000),
    "id": lambda r: r.randrange(2 ** r.choice([54, 62, 70])),
    "odd": lambda r: r.choice([0, -0.0, 1.5, float("nan"), float("inf"), -float("inf")]),
    "text": lambda r: r.choice(TEXTS),
    "flag": lambda r: r.random() < 0.5,
    "vector": lambda r: [round(r.random(), 3) for _ in range(r.randrange(4))],
    "tags": lambda r: r.sample(["a", "b", "c d"], r.randrange(3)),
    "deep": lambda r: r.choice([[[1], []], [None, "a,b"], [], {}]),
    "objects": lambda r: [{"a": r.random(), "t": r.choice([*TEXTS, "]"])}] * r.randrange(3),
    "mixed": lambda r: r.choice([1, 2.5, "x", True, [1]]),
}


def random_log(seed, rows=80):
    """Every third log has one shape; in the others, fields come and go and change places."""
    random = Random(seed)
    absent, null = seed % 3 * 0.15, random.choice([0, 0.1])

    def schema(depth):
        names = random.sample(["a", "bb", "a longer name", "é", 'q"', "x.y", "", "z"], 4)
        kinds = list(VALUES)
        return {
            name: schema(depth + 1) if depth < 2 and random.random() < 0.3 else random.choice(kinds)
            for name in names
        }

    def record(fields):
        names = [name for name in fields if random.random() >= absent]
        if seed % 3 == 2:
            random.shuffle(names)
        return {name: value(fields[name]) for name in names}

    def value(kind):
        if isinstance(kind, dict):
            return None if absent and random.random() < null else record(kind)
        return None if random.random() < null else VALUES[kind](random)

    fields = schema(0)
    style = {
        "separators": random.choice([(",", ":"), (", ", ": ")]),
        "ensure_ascii": random.random() < 0.5,
    }
    records = [{"row": row, **record(fields)} for row in range(rows)]
    return records, "".join(json.dumps(record, **style) + "\n" for record in records).encode()


def parse(line):
    try:
        record = json.loads(line.decode())
    except ValueError:
        return None
    return record if isinstance(record, dict) else None


@pytest.fixture
def decode(monkeypatch, collect):
    monkeypatch.setattr(jsonl, "_MIN_BULK_BYTES", 0)
    monkeypatch.setattr(jsonl, "FEW_LINES", 1)
    return lambda data: collect([JsonLines("log").decode(data, 1)])


@pytest.fixture
def parsed(monkeypatch):
    """The lines that were left to the parser."""
    lines, parse_one = [], jsonl._record
    monkeypatch.setattr(jsonl, "_record", lambda *given: lines.append(given) or parse_one(*given))
    return lines


def test_random_records_are_read_back(decode, same):
    for seed in range(60):
        records, data = random_log(seed)
        result = decode(data)
        assert result.values == same(records), seed
        assert result.lines == list(range(1, 81))
        result.batches[0].rows.validate(full=True)


def test_a_mutated_line_is_read_or_skipped_as_a_parser_would(decode, same, mutate):
    for seed in range(120):
        random = Random(seed)
        lines = random_log(seed)[1].splitlines()
        for place in random.sample(range(80), random.choice([2, 20])):
            changed = mutate(lines[place], random, 1, b'{}[]",:\\ \t.-+e019tn')
            lines[place] = changed.decode("utf-8", "ignore").encode()
        expected = {number: parse(line) for number, line in enumerate(lines, 1)}
        result = decode(b"\n".join(lines) + b"\n")
        assert set(result.skips) == {n for n, record in expected.items() if record is None}, seed
        assert result.values == same(filter(lambda r: r is not None, expected.values())), seed


def test_numbers_are_exact_to_the_last_bit(decode):
    random = np.random.default_rng(0)
    scaled = random.normal(size=20_000) * 10.0 ** random.integers(-3, 9, 20_000)
    texts = [f"{value:.{index % 9}f}" for index, value in enumerate(scaled)]
    result = decode("".join(f'{{"x":{text}}}\n' for text in texts).encode())
    assert result.batches[0].rows["x"].to_pylist() == list(map(float, texts))


@pytest.mark.parametrize(
    "value",
    re.split(" ", r'01 -01 1. -.5 .5 1.e5 1e +1 -inf nan 0x1F 1.2.3 1-2 t nul [1,] [1 "a "\x" {'),
)
@pytest.mark.parametrize("usual", ["1.5", "0.12345678901", '"a"', "true", "[1,2]"])
def test_what_is_not_json_is_a_bad_line_in_any_company(decode, value, usual):
    lines = [f'{{"x":{text},"y":1}}\n' for text in [usual] * 30 + [value] + [usual] * 30]
    result = decode("".join(lines).encode())
    assert result.skips == {31: "malformed"}
    assert [row["x"] for row in result.rows] == [json.loads(usual)] * 60


@pytest.mark.parametrize("optional", [False, True])
def test_only_the_bad_lines_take_the_slow_path(load, parsed, optional):
    records = [{"context": {"a": i / 8, "t": "x,y"}, "action": i, "l": [i]} for i in range(2000)]
    for record in records[::3] if optional else ():
        record["items"] = [{"id": record["context"].pop("a")}]
    lines = list(map(json.dumps, records))
    lines[10], lines[900] = lines[10][:25], lines[900].replace("900,", "9oo,")
    result = load("\n".join(lines) + "\n")
    assert result.skips == {11: "malformed", 901: "malformed"}
    assert (len(result.rows), len(parsed)) == (1998, 2)


def test_lines_of_one_shape_are_not_searched_for_keys(load, same, parsed, monkeypatch):
    monkeypatch.setattr(jsonl, "spans_by_keys", None)
    random = Random(0)
    texts = [*(text for text in TEXTS if text not in ("\\", ":)")), None, "w" * 70, "w," * 300]
    records = [
        {
            "text": random.choice(texts),
            "a long name " * 6: VALUES["long"](random),
            "in": {"rare": None if row % 9 else "a,b", "list": random.choice([None, [], [1, 2.5]])},
            "number": random.choice([None, -1234.567, -0.123456, 12345678, -12345678, 1e-7]),
        }
        for row in range(400)
    ]
    assert load("".join(json.dumps(record) + "\n\n" for record in records)).values == same(records)
    assert not parsed


def test_an_optional_last_field_does_not_send_lines_to_the_parser(load, same, parsed):
    records = [{"a": row, "b": row / 4} | ({} if row % 4 else {"c": 1}) for row in range(1000)]
    assert load("".join(json.dumps(record) + "\n" for record in records)).values == same(records)
    assert not parsed


def test_ever_new_names_do_not_widen_the_batch(load, same, parsed):
    records = [{"context": {"a": i, f"n{i}": i % 2 or "x"}, f"top{i}": [i]} for i in range(3000)]
    result = load("".join(json.dumps(record) + "\n" for record in records))
    (rows,) = (batch.rows for batch in result.batches)
    assert rows.num_columns + rows["context"].type.num_fields < 50
    assert MORE_FIELDS in rows.column_names
    assert result.values == same(records)
    assert not parsed


def test_types_may_change_and_fields_may_come_late(load, chunk, same):
    records = [{"r": 1, "s": None}] * 900 + [{"r": 0.5, "s": "eu"}, {"r": "2", "new": {"a": 1}}]
    for size in (5000, 10**6):
        chunk(size)
        assert load("\n".join(map(json.dumps, records))).values == same(records)


def test_long_ids_are_not_rounded(decode):
    ids = [2**53 + 1, 2**63 - 1, 2**64 + 1]
    rows = decode("".join(f'{{"a":{ids[0]},"b":{id}}}\n' for id in ids).encode()).batches[0].rows
    assert rows["a"].type == pa.int64()
    assert rows.to_pydict() == {"a": [ids[0]] * 3, "b": list(map(str, ids))}


def test_blank_lines_are_no_rows_and_other_values_are_bad_ones(load):
    result = load('{"a":1}\n\n  \n[1]\n7\n{"a":2,"a":3}\n{}\n\0\0\0')
    assert result.values == [{"a": 1}, {"a": 3}, None]
    assert (result.lines, result.skips) == ([1, 6, 7], {4: "malformed", 5: "malformed"})
