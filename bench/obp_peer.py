"""Prints Open Bandit Pipeline's balanced IPW, with boosted trees, for a log saved by numpy."""

import sys

import numpy as np
from obp.ope import BalancedInverseProbabilityWeighting, ImportanceWeightEstimator
from sklearn.ensemble import HistGradientBoostingClassifier

log = np.load(sys.argv[1])
action = log["action"]
target = np.eye(action.max() + 1)[log["target_action"]][:, :, None]
trees = HistGradientBoostingClassifier(random_state=0)
classifier = ImportanceWeightEstimator(trees, target.shape[1], target, fitting_method="sample")
weights = classifier.fit_predict(log["context"], action, n_folds=2, random_state=0)
estimator = BalancedInverseProbabilityWeighting()
print(estimator.estimate_policy_value(log["reward"], action, target, weights))
