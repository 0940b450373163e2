import pytest

from streambope.formats.batch import MAX_FEATURES

GOOD = "1:0:0.5 | a\n"
BLOCK = "shared | s\n0:1:0.5 | a\n| b\n\n"


def test_label_tag_and_features(read):
    log = read("2:-1.5:0.25 'evt17|user:2 age:0.25 member plan:gold |page dept=toys\n")
    context = {"user^age": 0.5, "user^member": 2, "user^plan=gold": 1, "page^dept=toys": 1}
    assert log.rows == [
        {
            "context": context,
            "action": 2,
            "available": None,
            "cost": -1.5,
            "propensity": 0.25,
            "id": "evt17",
        }
    ]
    assert log.batches[0].roles["cost"] == "cost"


@pytest.mark.parametrize(
    ("features", "expected"),
    [
        ("| a a b:2 b:-0.5", {"a": 2, "b": 1.5}),
        ("|x a |y a", {"x^a": 1, "y^a": 1}),
        ("|x a |x a", {"x^a": 2}),
        ("| :4 :7 |n :5", {"0": 4, "1": 7, "n^0": 5}),
        ("|\ta\t\tw:2.5e-1  p:+3 ", {"a": 1, "w": 0.25, "p": 3}),
        ("| größe:2 色", {"größe": 2, "色": 1}),
        ("|", {}),
    ],
)
def test_features(read, features, expected):
    assert read(f"1:0:0.5 {features}\n")["context"] == [expected]


def test_a_value_that_only_starts_like_a_number_is_remarked_on(read):
    log = read(GOOD + "1:0:0.5 | n:12ab m:3\n")
    assert log["context"][1] == {"n=12ab": 1, "m": 3}
    assert log.notes["vw_feature_values"].startswith("log:2 ")


@pytest.mark.parametrize(
    ("label", "tag"), [("1:2:0.5 id7", "id7"), ("1:2:0.5 'id7 ", "id7"), ("junk\t1:2:0.5 ", None)]
)
def test_tags(read, label, tag):
    log = read(f"{label}| x\n", "vw")
    assert (log["id"], log["cost"]) == ([tag], [2])


@pytest.mark.parametrize(
    ("line", "kind"),
    [
        ("| x", "unlabelled"),
        ("  ", "unlabelled"),
        ("2:1 | x", "unlabelled"),
        ("2:1:0 | x", "unlabelled"),
        ("2 4 | x", "unlabelled"),
        ("1:2:0.5| x", "malformed"),
        ("0:1:0.5 | x", "malformed"),
        ("1.5:1:0.5 | x", "malformed"),
        ("buy:1:0.5 | x", "malformed"),
        ("1:nan:0.5 | x", "malformed"),
        ("1:1:1.5 | x", "malformed"),
        ("1:1:-0.5 | x", "malformed"),
        ("1:1:0.5:7 | x", "malformed"),
        ("# note", "malformed"),
    ],
)
def test_a_line_without_an_outcome_costs_that_line(read, line, kind):
    log = read(f"{GOOD}{GOOD}{line}\n{GOOD}")
    assert (log.lines, log.skipped) == ([1, 2, 4], {kind: [3]})


def test_several_words_list_the_available_actions(read):
    log = read("1 3:0.5:0.4 4:2 | x\n2:1:0.5 | x\n")
    assert (log["action"], log["available"]) == ([3, 2], [[1, 3, 4], None])


def test_the_eval_form_must_be_asked_for(read):
    text = "3 2:-1.5:0.25 | x\n1 1:0:0.5 | y\n"
    log = read(text + "2:1:0.5 | z\n", "vw-eval")
    assert (log["target_action"], log["action"]) == ([3, 1], [2, 1])
    assert (log["available"], log.skipped) == ([None, None], {"malformed": [3]})
    assert "--format vw-eval" in read(text).notes["vw_eval"]


def test_a_log_without_any_probability_has_no_propensity(read):
    log = read("1:0 | a\n2:1.5 | b\n| c\n2:1 | d\n")
    assert (log["action"], log["cost"]) == ([1, 2, 2], [0, 1.5, 1])
    assert "propensity" not in log.rows[0]
    assert "vw_no_probabilities" in log.notes


def test_cost_sensitive_labels_are_not_taken_for_decisions(read):
    assert read("1:0 2:1 | a\n" * 4).skipped == {"unlabelled": [1, 2, 3, 4]}


def test_blocks(read):
    log = read(
        "shared 'e|u m\n|i book\n7:-1:0.7 |i p:0.5\n|\n\n\n 0:2:0.5 | a\n | b\n\nshared | x\n\n| a"
    )
    assert log["action"] == [2, 1]
    assert log["available"] == [[1, 2, 3], [1, 2]]
    assert log["available_features"] == [[{"i^book": 1}, {"i^p": 0.5}, {}], [{"a": 1}, {"b": 1}]]
    assert (log["context"], log["id"]) == ([{"u^m": 1}, {}], ["e", None])
    assert (log.lines, log.skipped) == ([1, 7], {"no_actions": [10], "unlabelled": [12]})


def test_a_line_of_spaces_does_not_end_a_block(read):
    log = read(BLOCK + BLOCK.replace("\n\n", "\n \n") + BLOCK + BLOCK)
    assert (log.lines, log.skipped) == ([1, 13], {"malformed": [5]})


def test_shared_touching_the_bar_is_an_action(read):
    log = read(BLOCK + BLOCK.replace("shared |", "shared|"))
    assert log["action"] == [1, 2]
    assert log.notes["vw_extra_action"].startswith("log:5 ")


def test_no_break_spaces_in_a_pasted_line_are_spaces(read):
    assert read(BLOCK.replace(" ", "\xa0") + BLOCK).rows == read(BLOCK + BLOCK).rows


@pytest.mark.parametrize("title", ["Decisions, as exported\n", "Decisions | May\n"])
def test_a_title_is_a_bad_line(read, title):
    log = read(title + GOOD * 2)
    assert (log.lines, log.skipped) == ([2, 3], {"malformed": [1]})


def test_blocks_are_told_from_a_start_without_labels(read):
    log = read("| a\n| b\n\n" * 8000 + "| a\n1:1:0.5 | b\n")
    assert log["action"] == [2]


def test_single_lines_may_be_double_spaced(read):
    assert read("2:1:0.5 | a\n\n3:1:0.5 | b\n\n")["action"] == [2, 3]


def test_continuous_actions(read):
    log = read("ca -41.5:0.8:2.5 | t:19\nca 3:0:1 pdf 0:9:0.1 | u\n| v\nca 3:0:0 | w\n1:0:1 | x\n")
    assert (log["action"], log["propensity"]) == ([-41.5, 3], [2.5, 1])
    assert log.skipped == {"unlabelled": [3], "malformed": [4, 5]}
    assert log.batches[0].roles["action_type"] == "continuous"


@pytest.mark.parametrize(
    "table",
    [
        "time|action|reward\n10:30:15|a|1\n10:31:00|b|0\n",
        "time | action | reward\n10:30 | a | 1\n10:31 | b | 0\n",
        "tags,action,reward\nx|y,a,1\nx|z,b,0\n",
        "|x|action|reward\n0|u|a|1\n1|v|b|0\n",
    ],
)
def test_tables_with_bars_are_not_taken_for_it(read, table):
    assert read(table).batches[0].format == "csv"


@pytest.mark.parametrize("count", [MAX_FEATURES + 1, 9 * MAX_FEATURES])
@pytest.mark.parametrize("good", [GOOD, BLOCK])
def test_too_many_features(read, good, count):
    log = read(good * 5 + good.replace("| a", "|" + " a" * count) + good)
    step = good.count("\n")
    assert log.skipped == {"too_wide": [5 * step + 1]}
    assert log.lines[-1] == 6 * step + 1
