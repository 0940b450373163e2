import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from river import tree
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.tree import DecisionTreeClassifier

import streambope
from streambope.simulate import flat, simulate

TABLE = flat(next(simulate(1500, propensities=True)))
FRAME = TABLE.to_pandas()
CONTEXT = FRAME[["age", "device", "engagement"]]


def ips(chosen):
    return ((FRAME.action == chosen) * FRAME.reward / FRAME.propensity).mean()


@pytest.fixture(scope="module")
def from_arrow():
    return streambope.evaluate(TABLE, weights="balanced")


@pytest.mark.parametrize(
    "data",
    [
        pytest.param(lambda: FRAME, id="pandas"),
        pytest.param(lambda: pl.from_arrow(TABLE), id="polars"),
        pytest.param(lambda: pl.from_arrow(TABLE).lazy(), id="lazy polars"),
        pytest.param(lambda: duckdb.from_arrow(TABLE).filter("age > 0"), id="duckdb"),
        pytest.param(lambda: TABLE.to_reader(max_chunksize=400), id="arrow reader"),
        pytest.param(lambda: iter(TABLE.to_pylist()), id="dicts"),
        pytest.param(TABLE.to_pydict, id="dict of columns"),
    ],
)
def test_every_kind_of_data_gives_the_same_report(data, from_arrow):
    assert streambope.evaluate(data(), weights="balanced").to_dict() == from_arrow.to_dict()


def test_an_evaluator_can_be_fed_saved_and_loaded(from_arrow, tmp_path):
    evaluator = streambope.Evaluator(weights="balanced")
    evaluator.update(FRAME[:1490])
    evaluator.save(tmp_path / "run.state")
    evaluator = streambope.Evaluator.load(tmp_path / "run.state")
    for record in TABLE[1490:].to_pylist():
        evaluator.learn_one(record)
    value = evaluator.report().targets["target_action"].value
    assert value == from_arrow.targets["target_action"].value


def test_fitted_models_and_functions_serve_as_policies():
    encoder = make_column_transformer((OneHotEncoder(), ["device"]), remainder="passthrough")
    pipeline = make_pipeline(encoder, DecisionTreeClassifier(max_depth=2, random_state=0))
    pipeline.fit(CONTEXT, FRAME.target_action)
    online, records = (
        tree.HoeffdingTreeClassifier(nominal_attributes=["device"]),
        CONTEXT.to_dict("records"),
    )
    for record, action in zip(records, FRAME.target_action, strict=True):
        online.learn_one(record, action)

    def coin(contexts: pa.RecordBatch):
        return {"a": np.full(len(contexts), 0.25), "b": np.full(len(contexts), 0.75)}

    report = streambope.evaluate(FRAME, policy={"sklearn": pipeline, "river": online, "coin": coin})
    found = {name: target.estimates["ips"].value for name, target in report.targets.items()}
    assert found == pytest.approx(
        {
            "sklearn": ips(pipeline.predict(CONTEXT)),
            "river": ips(pd.Series(map(online.predict_one, records))),
            "coin": 0.25 * ips("a") + 0.75 * ips("b"),
        }
    )


def test_a_report_shows_in_a_notebook(from_arrow):
    assert '<td class="words">target_action</td>' in from_arrow._repr_html_()


def test_mistakes_raise_named_errors():
    with pytest.raises(streambope.UsageError, match="did you mean 'reward'"):
        streambope.evaluate(FRAME, rewards="reward")
    with pytest.raises(streambope.InputError, match="engagement"):
        streambope.evaluate(FRAME, reward="engagment")
