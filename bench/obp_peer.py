"""Prints Open Bandit Pipeline's balanced IPW, with boosted trees, for a log saved by numpy."""

import sys

import numpy as np
from obp.ope import BalancedInverseProbabilityWeighting, ImportanceWeightEstimator
from sklearn.ensemble import HistGradientBoostingClassifier

log = np.load(sys.argv[1])
action = log["action"]
target = np.eye(action.max() + 1)[log["target_action"]][:, :, None]
trees = HistGradientBoostingClassifier(random_state=0)
classifier = ImportanceWeightEstimator(trees, n_actions=target.shape[1])
weights = classifier.fit_predict(
    context=log["context"], action=action, action_dist=target, n_folds=2, random_state=0
)
estimator = BalancedInverseProbabilityWeighting()
rows = {"reward": log["reward"], "action": action, "action_dist": target}
print(estimator.estimate_policy_value(**rows, estimated_importance_weights=weights))
