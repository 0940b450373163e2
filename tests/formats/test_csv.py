"""CSV as people and spreadsheets save it."""

import pytest

from streambope.errors import InputError, UsageError

HEADER = "city,price,action\n"
BODY = "Köln,1.5,a\nNîmes,1250.25,b\nOslo,-3,a\n"
CLEAN = HEADER + BODY
ROWS = [
    {"city": "Köln", "price": "1.5", "action": "a"},
    {"city": "Nîmes", "price": "1250.25", "action": "b"},
    {"city": "Oslo", "price": "-3", "action": "a"},
]
EUROPEAN = "city;price;action\nKöln;1,5;a\nNîmes;1.250,25;b\nOslo;-3;a\n"
SAVED = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf16 without a mark": CLEAN.encode("utf-16-be"),
    "utf32": CLEAN.encode("utf-32"),
    "cr": CLEAN.replace("\n", "\r"),
    "crcrlf": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "dos end mark": CLEAN + "\x1a",
    "bars": CLEAN.replace(",", "|"),
    "decimal commas": EUROPEAN,
    "spaces in thousands": EUROPEAN.replace("1.250", "1\u00a0250"),
    "commas in thousands": CLEAN.replace("1250.25", '"1,250.25"'),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "full-width digits": CLEAN.replace("1.5", "\uff11\uff0e\uff15"),
    "negatives in brackets": CLEAN.replace("-3", "(3)"),
    "trailing minus": EUROPEAN.replace("-3", "3-"),
    "declared separator": "sep=;\n" + EUROPEAN,
    "title": "Decisions, March\n\n" + CLEAN,
    "padded title": "Decisions,,\n,,\n" + CLEAN,
    "comment": "# exported, 2024, daily\n" + CLEAN,
    "empty rows": "\n" + CLEAN.replace("b\n", "b\n\n,,\n") + ",,\n",
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "trailing delimiter below the header": HEADER + BODY.replace("\n", ",\n"),
    "spaces in the header": " city , price,action \n" + BODY,
    "row numbers": "," + HEADER + "".join(f"{n},{row}\n" for n, row in enumerate(BODY.split())),
    "joined files": CLEAN.replace("b\n", "b\n\ufeff" + HEADER),
}


@pytest.mark.parametrize("data", SAVED.values(), ids=SAVED)
def test_saved_variants_give_the_clean_rows(data, load):
    result = load(data)
    assert result.rows == ROWS
    assert not result.skips and not result.notes


def test_a_code_page_is_guessed_aloud_or_named(load):
    guessed = load(CLEAN.encode("cp1252"))
    assert guessed.rows == ROWS
    assert "log:2 is not UTF-8" in guessed.notes["encoding"]
    assert load(b"a,b\n\xe9,\xc3\xa9\n").rows == [{"a": "é", "b": "é"}]
    named = load("都市,action\n東京,a\n".encode("shift_jis"), encoding="shift_jis")
    assert (named.rows, named.notes) == ([{"都市": "東京", "action": "a"}], {})


def test_an_ambiguous_number_is_asked_about(load):
    data = "price;action\n7;a\n1.234;b\n"
    with pytest.raises(InputError, match=r"log:3: 1\.234 may be 1\.234 or 1234.*--decimal"):
        load(data)
    assert load(data, decimal=",").rows[1]["price"] == "1234"
    assert load(data, decimal=".").rows[1]["price"] == "1.234"
    assert load(data + "0,5;a\n").rows[1]["price"] == "1234"


def test_text_is_not_taken_for_numbers(load):
    rows = load("id;host;price\n007;10.100.200.123;0,5\n").rows
    assert rows == [{"id": "007", "host": "10.100.200.123", "price": "0.5"}]
    assert load('pair,size\n"(1,2)",(a)\n').rows == [{"pair": "(1,2)", "size": "(a)"}]


def test_a_bad_line_costs_only_itself(load):
    result = load('a,b\n1,x\n2\n3,"open\n4,y\n5,y,z\n6,"two\nlines"\n7,5" disk\n')
    assert [row["a"] for row in result.rows] == ["1", "4", "6", "7"]
    assert result.lines == [2, 5, 7, 9]
    assert result.skips == dict.fromkeys([3, 4, 6], "malformed")


def test_repeated_names_are_kept_apart(load):
    result = load("x,action,X\n1,a,2\n")
    assert result.rows == [{"x": "1", "action": "a", "X_2": "2"}]
    assert "more than one column named 'X'" in result.notes["duplicate_columns"]


def test_a_named_delimiter_is_used(load):
    assert load("a b\n1,5 2\n", delimiter="space", decimal=",").rows == [{"a": "1.5", "b": "2"}]


def test_only_wanted_columns_are_decoded(load):
    assert load(CLEAN, wanted="action".__eq__).rows == [{"action": a} for a in "aba"]


def test_a_header_is_needed_and_is_enough(load):
    assert load(HEADER).rows == []
    with pytest.raises(InputError, match="Add a header"):
        load("0.5,a,1\n0.25,b,0\n")


@pytest.mark.parametrize("name", ["encoding", "delimiter", "decimal", "format"])
def test_a_bad_option_is_named(name, load):
    with pytest.raises(UsageError, match=f"--{name} takes"):
        load(CLEAN, **{name: "nonsense"})


def test_a_table_may_have_one_column(load):
    assert load('id\na-1\n\n"7"\n').rows == [{"id": "a-1"}, {"id": "7"}]
    with pytest.raises(InputError, match="Add a header"):
        load("17\n18\n")
