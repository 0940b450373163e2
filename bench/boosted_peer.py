"""What a careful analyst would run: a cross-fitted doubly robust estimate with boosted trees."""

import numpy as np
import pandas as pd
import pyarrow as pa
import xgboost

_LEAST_PROPENSITY = 0.005
_SETTINGS = {"nthread": 1, "max_depth": 6, "learning_rate": 0.2}


def cross_fitted_doubly_robust(table: pa.Table) -> tuple[float, float]:
    """The value of `target_action`, and the half-width of its 95% interval.

    Text columns are categories, and times give the hour, the weekday and the day. There are two
    folds, and each model stops early on a tenth of its rows.
    """
    frame = table.to_pandas()
    action, reward, target = (
        frame.pop(n).to_numpy() for n in ("action", "reward", "target_action")
    )
    inputs, actions = _features(frame), int(max(action.max(), target.max())) + 1
    fold, terms = np.random.default_rng(0).integers(2, size=len(frame)), np.zeros(len(frame))
    for held in (fold == 0, fold == 1):
        logger = _fitted(
            inputs[~held], action[~held], objective="multi:softprob", num_class=actions
        )
        propensity = logger.inplace_predict(inputs[held])[np.arange(held.sum()), target[held]]
        logged, wanted = (
            inputs.assign(action=pd.Categorical(a, range(actions))) for a in (action, target)
        )
        predicted = _fitted(logged[~held], reward[~held]).inplace_predict(wanted[held])
        weights = (action == target)[held] / np.maximum(propensity, _LEAST_PROPENSITY)
        terms[held] = predicted + weights / weights.mean() * (reward[held] - predicted)
    return float(terms.mean()), float(1.96 * terms.std() / np.sqrt(len(terms)))


def _features(frame: pd.DataFrame) -> pd.DataFrame:
    found = {}
    for name, column in frame.items():
        if name in ("created", "at"):
            unit = None if column.dtype.kind not in "if" else "ms" if column.max() > 1e11 else "s"
            time = pd.to_datetime(column, unit=unit)
            found |= {"hour": time.dt.hour, "weekday": time.dt.weekday, "day": time.dt.dayofyear}
        else:
            found[name] = column if column.dtype.kind in "if" else column.astype("category")
    return pd.DataFrame(found)


def _fitted(inputs: pd.DataFrame, labels: np.ndarray, **settings: object) -> xgboost.Booster:
    checks = np.arange(len(labels)) % 10 == 0
    train = xgboost.QuantileDMatrix(
        inputs[~checks], labels[~checks], enable_categorical=True, max_bin=64
    )
    check = xgboost.QuantileDMatrix(
        inputs[checks], labels[checks], enable_categorical=True, ref=train, max_bin=64
    )
    settings = _SETTINGS | settings | {"max_bin": 64}
    found = xgboost.train(
        settings, train, 100, evals=[(check, "")], early_stopping_rounds=5, verbose_eval=False
    )
    return found[: found.best_iteration + 1]
