"""Vowpal Wabbit's own test files, against the values that it reports for them."""

import numpy as np
import pytest

import streambope


def ips(log, probabilities):
    weights = [row.get("sample_weight", 1) for row in log.rows]
    return np.average(np.multiply(log["cost"], probabilities) / log["propensity"], weights=weights)


@pytest.mark.parametrize(
    ("name", "actions", "events", "labelled", "mean_cost", "uniform"),
    [
        ("rcv1_raw_cb_small.vw", 2, 500, 500, 0.476, 0.476),
        ("cb_multi_cost.dat", 4, 5, 5, 2.4, 0.642857),
        ("cb_test.ldf", None, 3, 2, 0.5, 0.333333),
        ("cb_load.dat", None, 113, 113, -0.362832, -0.124290),
        ("cats.acpx", None, 57, 57, 0.267669, None),
        ("cats_room_temp.json", None, 100, 100, 5.486899, None),
        ("cb_test.json", None, 3, 2, 0.5, 0.333333),
        ("dsjson_cb.json", None, 23, 23, -0.521739, -0.153453),
        ("decisionservice.json", None, 3, 3, -0.666667, -0.068027),
        ("cb_simple_pdrop.json", None, 1, 1, -1, -1),
        ("cb_deferred_actions_w_activations_and_apprentice_10.json", None, 7, 7, -3 / 7, -3 / 7),
    ],
)
def test_logs(read, shared_data, name, actions, events, labelled, mean_cost, uniform):
    log = read((shared_data / "vw" / name).read_bytes())
    assert len(log.rows) == labelled
    assert len(log.skipped.get("unlabelled", [])) == events - labelled
    assert np.mean(log["cost"]) == pytest.approx(mean_cost, abs=1e-6)
    if uniform is not None:
        shares = [1 / (actions or len(available)) for available in log["available"]]
        assert ips(log, shares) == pytest.approx(uniform, abs=1e-6)


def test_the_eval_form(read, shared_data):
    log = read((shared_data / "vw/rcv1_cb_eval").read_bytes(), "vw-eval")
    assert len(log.rows) == 500
    assert ips(log, np.equal(log["action"], log["target_action"])) == pytest.approx(0.516)


def test_a_log_with_only_lines_to_skip(read, shared_data):
    log = read((shared_data / "vw/b1848_dsjson_parser_regression.txt").read_bytes())
    counts = {kind: len(lines) for kind, lines in log.skipped.items()}
    assert (log.rows, counts) == ([], {"skip_learn": 1, "dangling_reward": 6, "checkpoint": 1})


def test_logs_of_several_slots(read, shared_data):
    ccb = read((shared_data / "vw/ccb_simple.json").read_bytes())
    assert (ccb["action"], ccb["cost"], ccb["propensity"]) == ([[3, 2]], [[-1, -1]], [[0.5, 0.5]])
    slates = read((shared_data / "vw/slates_simple.txt").read_bytes())
    assert (slates["action"], slates["cost"]) == ([[2, 4]] * 2, [0.8] * 2)
    assert slates.skipped == {"unlabelled": [19]}


@pytest.mark.parametrize(
    ("name", "predictions", "expected"),
    [
        ("rcv1_raw_cb_small.vw", "rcv1_raw_cb_explore.preds", 0.230900),
        ("cb_load.dat", "squarecb_pred.predict", -0.362832),
        ("decisionservice.json", "cbe_adf_dsjson.predict", -0.040816),
        ("cb_test.ldf", "cb_adf_dr.predict", 1.0),
    ],
)
def test_prediction_files(pair_files, shared_data, name, predictions, expected):
    path = shared_data / "vw" / predictions
    log = pair_files(shared_data / "vw" / name, path)
    probabilities = [
        target[str(action)] if isinstance(target, dict) else target == action
        for target, action in zip(log.targets(path), log["action"], strict=True)
    ]
    assert ips(log, probabilities) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "target", "value", "normalised"),
    [
        ("rcv1_raw_cb_small.vw", "rcv1_raw_cb_explore.preds", 0.230900, 0.218056),
        ("cb_load.dat", "squarecb_pred.predict", -0.362832, -0.362832),
        ("decisionservice.json", "cbe_adf_dsjson.predict", -0.040816, -0.857143),
        ("cb_test.ldf", "cb_adf_dr.predict", 1.0, 0.5),
        ("dsjson_cb.json", None, -0.153453, None),
        ("cb_simple_pdrop.json", None, -1, -1),
    ],
)
def test_reports(shared_data, name, target, value, normalised):
    folder = shared_data / "vw"
    keywords = {"target_file": folder / target} if target else {"uniform": True}
    (found,) = streambope.evaluate(folder / name, **keywords).to_dict()["targets"].values()
    assert found["estimates"]["ips"]["value"] == pytest.approx(value, abs=1e-6)
    if normalised is not None:
        assert found["estimates"]["snis"]["value"] == pytest.approx(normalised, abs=1e-6)
